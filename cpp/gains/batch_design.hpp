// The Kalman filters of many regular plants of one shape, side by side in vector registers.
#pragma once

#include "equations/batch.hpp"

namespace obsfilt {

// x' = a x + bu u + bw w,  y = c x + du u + dw w,  z = cz x + dzu u + dzw w.
struct RegularPlants {
  Index count, states, sensors, outputs, inputs, noises;
  Stack a, c, cz, bu, du, dzu, bw, dw, dzw;
  bool discrete;
};

// C-ordered arrays with one entry per plant: the observer s' = a s + by y + bu u with the estimate
// c s + dy y + du u, and the H2 norm of its error. A plant that is not `verified` may not be
// regular, or is hard, and its results mean nothing.
struct BatchObservers {
  double *a, *by, *c, *bu, *dy, *du, *h2;
  bool* verified;
};

// A plant's results depend neither on its neighbours nor on `threads`.
void design_kalman_filters(const RegularPlants& plants, bool feedthrough,
                           const BatchObservers& observers, int threads);

}  // namespace obsfilt
