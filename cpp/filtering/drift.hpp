// Keeps rounding from building up in what a filter knows exactly.
//
// Where a reading has no variance, its row of the array and its innovation are rounding. Left alone
// they can grow from step to step, until the estimate is lost or the row passes for information.
// So once a reading or a direction of the state has lost its variance, rounding is modelled as an
// infinitesimal noise on the state, with a factor of its own. That says how large such a row may
// be, and gives the gains that damp it.
#pragma once

#include "filtering/step.hpp"

namespace obsfilt::recursion {

// The columns of the step's array that multiply the rounding, in units of the machine's precision.
class DriftArray {
 public:
  explicit DriftArray(Step& step) : step_(step) {}

  // `factor` is empty until the rounding is tracked.
  void form(const Matrix& factor);
  bool is_tracked() const { return tracked_; }
  double variance(Index row) const { return tracked_ ? columns_.row(row).squaredNorm() : 0; }
  // One of the first `states` columns, while it is tracked.
  double* column(Index j) { return &columns_(0, j); }

  // Applies the step's multipliers for this sensor.
  void subtract(Index sensor);
  // As `StepArray::eliminate`.
  void eliminate(Index row, const double* gains);
  // Sets the multipliers of a sensor that has no other variance; false if it sees no rounding.
  bool choose_gains(Index sensor);
  // The next factor, which starts the tracking if it has not begun. `sizes` are the squared terms
  // in the rows of y and of the next state, and are overwritten.
  void compress(double* sizes, Matrix& factor);

 private:
  void size_exact_states(double* sizes);

  Step& step_;
  bool tracked_ = false;
  Matrix columns_;
  Vector sizes_, gains_;
};

}  // namespace obsfilt::recursion
