// Monte Carlo trials of a linear system, with one trial in each lane of a vector.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "dense/stack.hpp"
#include "simulation/moments.hpp"
#include "simulation/streams.hpp"

namespace obsfilt::simulation {

// A step forms r = matrix [state; known; noise]. The first `order` entries of r are the next state
// and the last `outputs` are the errors; the two may overlap. The errors are those of each observer
// in turn, and within those, of each of the `instants` of a step.
struct TrialSystem {
  // In C order. An entry for each trial if `per_trial`; else one for each step, the last of which
  // serves from then on.
  Stack matrix;
  bool per_trial;
  Index order, outputs, instants;
  Stack start;  // (trials, order, 1)
  // (trials, rows, any): it times normal numbers is added to the first r, as a random start adds.
  Stack spread;
  Stack known;  // (steps, width, 1)
  // For each observer, the steps before its first error. The least of them are not tallied at all.
  std::vector<Index> skipped;
  Stack offset;  // (tallied steps, outputs, 1), added to the errors in `mse` and `peak` alone
  Index steps;
  std::shared_ptr<const Distribution> noise;
};

struct Trials {
  Key key;
  std::span<const std::int64_t> numbers;  // each picks a stream
  Index group;                            // how many make one part of the `MomentTree`
  double *mse, *peak;                     // (observers, trials)
};

// Fills `mse` and `peak`, and gives the moments of the errors at the tallied steps, row by row.
// Throws AccuracyError if the error overflows.
Moments run_trials(const TrialSystem& system, const Trials& trials, int threads);

}  // namespace obsfilt::simulation
