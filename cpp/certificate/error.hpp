// The dynamics of an observer's error, in coordinates that leave out what the observer cancels.
//
// The routes, in order: an initial map that is a witness entry by entry (exact_map.hpp); any
// witness that passes its measurement; and, for an observer that has none, the split of the plant
// by its modes.
#pragma once

#include "certificate/explicit_form.hpp"

namespace obsfilt::certificate {

// Its output at step k is the error in z(k - delay), for an observer that starts from zero. The
// plant's unstable modes are among its own only if they leak, and an input that leaks no more than
// rounding has zero columns.
struct ErrorDynamics : Realization {
  // Absent if the observer is unbiased but for the rounding of its entries; see `rounded_leak`.
  std::optional<double> leak;
  // Whether a quick test has shown that this rounding does no harm.
  bool harmless = false;
  // Whether the state is just s - T x, so that it holds no mode of the plant.
  bool minimal = true;
  // In the columns of w, entries of D and of B up to these sizes are no more than rounding. A
  // single row or column stands for all.
  Dense rounding, drive_rounding;
  // Where unstable modes leak: whether w leaves them still, and then the error without them.
  bool bounded = true;
  std::shared_ptr<const ErrorDynamics> under_noise;
};

// `stable` says whether the observer is, if that is known.
ErrorDynamics error_dynamics(const SolvedPlant& plant, const Observer& observer,
                             std::optional<bool> stable = {});

// What the rounding of its entries leaves in the error of an observer with an exact map.
double rounded_leak(const SolvedPlant& plant, const Observer& observer);

}  // namespace obsfilt::certificate
