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
// nothing new is simply a pivot that is skipped. Nothing is allocated after construction.
#pragma once

#include "equations/recursion/panel.hpp"
#include "equations/recursion/stacks.hpp"

namespace obsfilt::recursion {

// Where each group of rows starts; y starts at 0. Groups are padded with rows of zeros.
struct Rows {
  Index x, z, past, end;
};

class StepArray {
 public:
  // A smoother asks for `past_rows` more rows, of which the first hold a itself.
  StepArray(const VaryingPlant& plant, Index spare_columns, Index past_rows = 0);

  const Rows& rows() const { return rows_; }
  // [C Du Dw; A Bu Bw; Cz Dzu Dzw] at the loaded step.
  Matrix& model() { return model_; }
  // Column i holds the multiples of sensor i's row that were taken from the rows below it.
  Matrix& multipliers() { return multipliers_; }
  // Of sensor i's innovation, given the sensors before it; 0 if it was skipped.
  double variance(Index sensor) const { return variances_[sensor]; }

  // Fetches the matrices that differ from those of the step loaded before.
  void load(Index step);
  // Fetches all matrices, for a plant whose storage has been overwritten.
  void reload(Index step);
  // Builds the array from a lower triangular L with padded rows.
  void form(Matrix& factor);

  // Reads the sensors in order, each by one of these three.
  void observe(Index sensor);
  void skip(Index sensor) { variances_[sensor] = 0; }
  // The sensor's variance is infinite, and its multipliers have been set from outside.
  void observe_diffuse(Index sensor);
  // Ends the reading; what has become known exactly gets an error of exactly zero.
  void finish_observing();

  // Lets the worst disturbance for the level `gamma` act on x; false if there is no bound on it.
  // Needs a spare column for each entry of z.
  bool allow_for_level(double gamma);
  // Appends `count` columns, for the caller to fill in the rows from z on.
  Eigen::Block<Matrix> append(Index count);

  // The covariance of z's rows, as a square array without padding.
  void covariance(double* out);
  // Triangularizes `count` rows from `first` on. The rows of `factor` stand for those from `first`
  // on, and get their components along the new white variables; the array keeps the remainders.
  void compress(Index first, Index count, Matrix& factor);
  void measure_rows(Index first, Index end);

 private:
  void fetch(const Stack& stack, Index step, Index first_row, Index first_column, bool always);
  void fetch_all(Index step, bool always);
  void multiply_factor(Matrix& factor);
  bool is_rounding(Index row, Index sensors_read);
  [[noreturn]] void fail(const char* problem) const;

  const VaryingPlant plant_;
  const Index states_, sensors_, targets_, noises_, first_noise_;
  const Rows rows_;
  Index step_ = -1;
  Index columns_ = 0;
  Matrix model_, array_, multipliers_, products_;
  // Squared sizes by row: of the terms summed into its two parts, and of the row as it is now.
  Vector state_sizes_, noise_sizes_, norms_;
  Vector variances_;
};

}  // namespace obsfilt::recursion
