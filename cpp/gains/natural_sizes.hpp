// Rough sizes of a problem's signals, which follow its units and ignore cancellation.
#pragma once

#include "gains/lagged_problem.hpp"

namespace obsfilt {

// A problem without delay, in the state x / scales.
struct EvenProblem : LaggedProblem {
  Dense scales;
};
EvenProblem with_even_states(const LaggedProblem& problem);

struct NaturalSizes {
  // How fast the state can change; at least 1 in discrete time.
  double rate;
  // How much noise is in z, and how much in each sensor.
  double output;
  Dense sensors;
  // How strongly each state shows in the sensors, against their noise.
  Dense visibility;
};

// Sums over the paths through the problem, discounted so that they converge.
NaturalSizes natural_sizes(const EvenProblem& problem);

}  // namespace obsfilt
