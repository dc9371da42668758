// The fast way through a step of a large Kalman filter whose matrices are mostly zero.
//
// It triangularizes the array of step_array.hpp by Givens rotations, passing over zeros. Each row
// is swept from the last column of L to the first, so a column gains entries only below its first.
// If A is a shift or has small blocks, A L is then triangular again after O(n) rotations for each
// sensor, noise and dense row. Nothing is judged to be rounding, so a reading that may be exact is
// left to the careful method.
#pragma once

#include "filtering/step.hpp"

namespace obsfilt::recursion {

class SparseStep {
 public:
  explicit SparseStep(Step& step) : step_(step) {}

  // Finds the gains of the loaded step, the next factor and the covariance of z; false if that is
  // not safe. Sensors are skipped where `readings` is NaN.
  bool run(const Matrix& factor, const double* readings, double* covariance, Matrix& next_factor);
  // Whether the last step's factor has no pivot that is small beside its terms.
  bool is_well_conditioned() const { return well_conditioned_; }

 private:
  void form(const Matrix& factor);
  // Rotates all of a row into `pivot_`, in the rows from there to `end`.
  void gather(Index row, Index end);
  bool write_covariance(double* out);

  Step& step_;
  bool well_conditioned_ = false;
  // The columns of L come first, and then those of the noise.
  Matrix array_, products_;
  // By row: the squared size of its terms.
  Vector pivot_, sizes_, scratch_;
};

}  // namespace obsfilt::recursion
