// Which H-infinity gammas a full-order filter can meet over a finite horizon: Theorem 1 of O'Brien
// and Kiriakidis. With H = [C; Cz] and G = [Dw; Dzw], their (3.3) to (3.5) are, up to the order and
// signs of the blocks,
//
//   S = H Q H' + G G' - diag(0, gamma^2 I),   M = A Q H' + Bw G',
//   next Q = A Q A' + Bw Bw' - M inv(S) M'.
//
// By (3.2), gamma is met if at each step the sensors' block of S is positive definite and its Schur
// complement is negative definite. The gains are (3.6). The square-root form is ours: it carries a
// factor of Q, and passes over a sensor that tells nothing new, so the first block may be singular.
#pragma once

#include "filtering/cholesky_step.hpp"
#include "filtering/step_array.hpp"

namespace obsfilt::recursion {

// The Riccati recursion for a gamma, which may be infinite.
class GammaRecursion {
 public:
  explicit GammaRecursion(const VaryingPlant& plant);

  // `factor` is lower triangular, and gives the covariance of the state's error.
  void restart(const Matrix& factor);
  // Takes a step, and leaves its gains in `step`; false if gamma cannot be met there.
  bool advance(Index number, double gamma);
  // The first of the steps from `first` to before `end` at which gamma fails, or `end`.
  Index first_failure(double gamma, Index first, Index end);

  // Of the covariance after the last step, and whether that step found it well conditioned.
  const Matrix& factor() const { return factor_; }
  bool is_well_conditioned() const {
    return was_fast_ && (factor_.diagonal().head(step.states).array() != 0).all();
  }

  Step step;

 private:
  bool advance_carefully(double gamma);

  CholeskyStep fast_;
  StepArray array_;
  Matrix factor_, next_factor_, drift_;
  bool was_fast_ = false;
  Pacer pacer_;
};

// A gamma that can be met, at most 2e-6 (relative) above the least; 0 if z can be found exactly.
double least_gamma(const VaryingPlant& plant, const Matrix& initial_factor, Index steps);

}  // namespace obsfilt::recursion
