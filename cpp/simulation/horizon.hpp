// The variance and the gain of a time-varying system over a finite horizon.
#pragma once

#include "dense/stack.hpp"

namespace obsfilt::simulation {

// s' = a s + b w with the output c s + d w, from s(0) = start v.
struct HorizonSystem {
  Stack a, b, c, d, start;
  Index steps;
};

// Under white w and v of unit covariance: that of the output, (steps, outputs, outputs), and the
// deviation of each state, (steps, order), unless `deviations` is null. They may overflow.
void propagate_covariance(const HorizonSystem& system, double* covariances, double* deviations);

// The largest ratio of the output's energy to that of (v, w), as a square root. It is known to lie
// between `lower` and `upper`, and perhaps just below `guess`. The result errs on the low side.
double horizon_gain(const HorizonSystem& system, double lower, double upper, double guess);

}  // namespace obsfilt::simulation
