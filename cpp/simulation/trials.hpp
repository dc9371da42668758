// Monte Carlo trials of a linear system, with one trial in each lane of a vector.
#pragma once

#include <cstdint>
#include <span>

#include "dense/stack.hpp"
#include "simulation/moments.hpp"
#include "simulation/normals.hpp"

namespace obsfilt::simulation {

// A step forms r = matrix [state; known; normals]. The first `order` entries of r are the next
// state and the last `outputs` are the error; the two may overlap.
struct TrialSystem {
  // In C order. An entry for each trial if `per_trial`; else one for each step, the last of which
  // serves from then on.
  Stack matrix;
  bool per_trial;
  Index order, outputs;
  Stack start;   // (trials, order, 1)
  Stack known;   // (steps, width, 1)
  Stack offset;  // (steps - skipped, outputs, 1), added to the error in `mse` and `peak` alone
  Index steps, skipped;
};

struct Trials {
  Key key;
  std::span<const std::int64_t> numbers;  // each picks a stream of normals
  Index group;                            // how many make one part of the `MomentTree`
  double *mse, *peak;
};

// Fills `mse` and `peak`, and gives the moments of the errors after the skipped steps, row by row.
// Throws AccuracyError if the error overflows.
Moments run_trials(const TrialSystem& system, const Trials& trials, int threads);

}  // namespace obsfilt::simulation
