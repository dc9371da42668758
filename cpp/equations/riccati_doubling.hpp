// The fast Riccati solver: structure-preserving doubling and its check. It ignores e.
#pragma once

#include "equations/riccati.hpp"

namespace obsfilt {

enum class Progress {
  // A matrix was singular or overflowed, and x is of no use.
  kBrokeDown,
  // The steps ran out, as they do if the closed loop has modes on the stability boundary.
  kStalled,
  // x may be near the solution, but failed the check.
  kConverged,
  kVerified,
};

// Tries `count` problems from `first` on. Writes to their places in x and, unless it is null, in
// gain, which are for the whole batch, and to the first `count` entries of `progress`.
void double_riccati(const RiccatiBatch& batch, Index first, Index count, double* x, double* gain,
                    Progress* progress);

// The same for one problem with at least one state. The gain is empty unless x is verified.
struct Attempt {
  Progress progress = Progress::kBrokeDown;
  Matrix x = {}, gain = {};
};
Attempt attempt_doubling(const RiccatiProblem& problem);

// For the equations of H-infinity problems, whose iterates rise if they have a solution: stalls
// soon after they fall. Never kVerified, since stability and the error of x are left to the caller.
// The gain is empty unless the residual is small.
Attempt attempt_rising_doubling(const RiccatiProblem& problem);

}  // namespace obsfilt
