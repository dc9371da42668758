// The Kalman or H-infinity filters of many regular plants of one shape.
#pragma once

#include <cstdint>

#include "equations/batch.hpp"
#include "gains/hinf.hpp"

namespace obsfilt {

// x' = a x + bu u + bw w,  y = c x + du u + dw w,  z = cz x + dzu u + dzw w.
struct RegularPlants {
  Index count, states, sensors, outputs, inputs, noises;
  Stack a, c, cz, bu, du, dzu, bw, dw, dzw;
  bool discrete;
};

struct BatchGoal {
  bool hinf, feedthrough;
  std::optional<double> gamma;
  GammaTolerances tolerances;
};

enum class BatchStatus : std::uint8_t {
  // The plant may not be regular, or is hard. Its results mean nothing.
  kUndecided,
  kDesigned,
  // The given gamma is below the least, which is in `gamma`.
  kGammaTooLow,
};

// C-ordered arrays with one entry per plant: the observer s' = a s + by y + bu u with the estimate
// c s + dy y + du u, and the norms of its error.
struct BatchObservers {
  double *a, *by, *c, *bu, *dy, *du, *h2, *gamma;
  BatchStatus* status;
};

// A plant's results depend neither on its neighbours nor on `threads`.
void design_batch(const RegularPlants& plants, const BatchGoal& goal,
                  const BatchObservers& observers, int threads);

}  // namespace obsfilt
