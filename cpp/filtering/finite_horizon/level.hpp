// Which H-infinity levels a full-order filter can meet over a finite horizon.
#pragma once

#include "filtering/cholesky_step.hpp"
#include "filtering/step_array.hpp"

namespace obsfilt::recursion {

// The Riccati recursion for a level gamma, which may be infinite.
class LevelRecursion {
 public:
  explicit LevelRecursion(const VaryingPlant& plant);

  // `factor` is lower triangular, and gives the covariance of the state's error.
  void restart(const Matrix& factor);
  // Takes a step, and leaves its gains in `step`; false if the level cannot be met there.
  bool advance(Index number, double gamma);
  // The first of the steps from `first` to before `end` at which the level fails, or `end`.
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

// A level that can be met, at most 2e-6 (relative) above the least; 0 if z can be found exactly.
double least_level(const VaryingPlant& plant, const Matrix& initial_factor, Index steps);

}  // namespace obsfilt::recursion
