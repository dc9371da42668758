// One step of the square-root Riccati recursion.
//
// With the state's error written as L a, where a is white, the errors of the predicted y, next x
// and z are the rows of the array
//
//   [ C L   Dw  ]
//   [ A L   Bw  ]   times (a, w).
//   [ Cz L  Dzw ]
//
// Reading a sensor makes the rows below orthogonal to its row, and the multipliers that do so are
// the gains. Going on through the rows of x gives the next L. This is modified Gram-Schmidt, whose
// triangular factor is as accurate as Householder's, and in which a sensor that is missing or tells
// nothing new is simply a pivot that is skipped.
#pragma once

#include "filtering/drift.hpp"

namespace obsfilt::recursion {

class StepArray {
 public:
  StepArray(Step& step, Index spare_columns);

  // Builds the array of the loaded step from a padded, lower triangular L. The smoother's first
  // rows hold a itself. `drift` starts empty, and is kept up by `carry_drift`.
  void form(Matrix& factor, const Matrix& drift);

  // Whether a sensor that is present in y would leave only a few digits of the state's error.
  bool is_vague(const double* y) const;
  // Leaves the part in a out of the array.
  void forget_state();

  // Reads the sensors in order, each by one of these two.
  void observe(Index sensor) {
    if (!observe_noisy(sensor)) damp_rounding(sensor);
  }
  void skip(Index sensor);
  // The parts of `observe`. If the first gives false the reading has no variance, so any gains are
  // right: the second chooses some, and the third applies those that the step has been given.
  bool observe_noisy(Index sensor);
  void damp_rounding(Index sensor);
  void subtract(Index sensor);
  // Ends the reading; what has become known exactly gets an error of exactly zero.
  void finish_observing();

  // Subtracts `gains` times a row of x, whose own gain is zero, from the rows from x on; then
  // zeroes that row.
  void eliminate(Index row, const double* gains);

  // Lets the worst disturbance for the level `gamma` act on x; false if there is no bound on it.
  // Needs a spare column for each entry of z.
  bool allow_for_gamma(double gamma);
  // Appends `count` columns, for the caller to fill in the rows from z on.
  Eigen::Block<Matrix> append(Index count);

  // The covariance of z's rows, as a square array without padding.
  void covariance(double* out);
  // Triangularizes `count` rows from `first` on. The rows of `factor` stand for those from `first`
  // on, and get their components along the new white variables; the array keeps the remainders.
  void compress(Index first, Index count, Matrix& factor);
  // Takes the norms against which `compress` judges these rows.
  void measure_rows(Index first, Index end);
  void carry_drift(const Matrix& next_factor, Matrix& drift);
  DriftArray& drift() { return drift_; }

 private:
  void multiply_factor(Matrix& factor);
  bool is_rounding(Index row, Index sensors_read, double drift, double drift_margin = 1);

  Step& step_;
  DriftArray drift_;
  bool met_rounding_ = false;
  const Index states_, targets_;
  const Rows rows_;
  Index columns_ = 0;
  Matrix array_, products_;
  // Squared sizes by row: of the terms summed into its two parts, and of the row as it is now.
  Vector state_sizes_, noise_sizes_, norms_;
};

}  // namespace obsfilt::recursion
