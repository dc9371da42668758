// V*: the largest V with [A; C] V in (V + 0) + im [B; D]. Every other subspace follows from it.
#pragma once

#include "dense/system.hpp"
#include "subspaces/rank.hpp"

namespace obsfilt::subspaces {

struct OutputNulling {
  Split split;
  // The least F with (A V + B F) in V and C V + D F = 0, for the basis V of `split`.
  Matrix feedback;
  // Split at the inputs that stay in V* and do not reach the output.
  Split inputs;
  // The length of the staircase.
  Index steps;
  RankRule rule;
};

// The system is balanced and of size 1. Takes O(n^3). Throws AccuracyError if the result fails its
// defining equation.
OutputNulling output_nulling(const SystemMatrix& system, double tolerance);

}  // namespace obsfilt::subspaces
