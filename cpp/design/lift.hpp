// From the reduced table to its regular problem, and from the gains to the user's observer.
//
// The method is ours. At the estimate s, with w = 0, the constraints are minus the innovation, so
//
//   s' = (dynamics - L constraints) v,    estimate = (outputs - J constraints) v.
//
// A term G m' in s' = A s + ... is absorbed by the state s - G m, which adds A G m in its place.
#pragma once

#include "design/reduction.hpp"
#include "gains/lagged_problem.hpp"

namespace obsfilt::design {

// With w, z and time in the user's units.
LaggedProblem regular_problem(const Reduction& reduction);

// The filter with these gains, and the exact part. `feedthrough` is what the user allows.
Observer lift(const Reduction& reduction, const FilterGains& gains, bool feedthrough);

}  // namespace obsfilt::design
