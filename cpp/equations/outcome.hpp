// What the matrix equations share: the kind of time, and how a solver reports its outcome.
#pragma once

namespace obsfilt {

enum class Time { kDiscrete, kContinuous };

// Every outcome but kSolved leaves the solution empty.
enum class Outcome {
  kSolved,
  // No solution could be verified; one may exist.
  kUnverified,
  // Riccati: the closed loop would have `modes` on the stability boundary, to within rounding.
  kBoundaryModes,
  // Riccati: b cannot move `modes`, which are not stable.
  kNotStabilizable,
  // Riccati: the matrix that the equation inverts, r or r + b' x b, is singular.
  kSingularWeight,
  // Riccati: e is singular.
  kSingularDescriptor,
  // Lyapunov: `modes` are mirror images in the stability boundary, so no solution is unique.
  kSingularOperator,
};

}  // namespace obsfilt
