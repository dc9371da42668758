// Keeps rounding from building up in what a filter knows exactly.
//
// Where a reading has no variance, its row of the array is rounding. Left alone that can grow from
// step to step, until it passes for information and gets an enormous gain. So once such a row has
// been met, the rounding is modelled as an infinitesimal noise on the state, with a covariance
// factor of its own. That says how large such a row may be, and gives the gains that damp it.
#pragma once

#include "equations/recursion/step.hpp"

namespace obsfilt::recursion {

// The columns of the step's array that multiply the rounding, in units of the machine's precision.
class DriftArray {
 public:
  explicit DriftArray(Step& step) : step_(step) {}

  // `factor` is empty until the rounding is tracked. `variances` are those of the state's entries.
  void form(const Matrix& factor, const double* variances);
  bool is_tracked() const { return tracked_; }
  double variance(Index row) const { return tracked_ ? columns_.row(row).squaredNorm() : 0; }

  // Applies the step's multipliers for this sensor.
  void subtract(Index sensor);
  // Sets the multipliers of a sensor that has no other variance; false if it sees no rounding.
  bool choose_gains(Index sensor);
  // The next factor, which starts the tracking if it has not begun.
  void compress(Matrix& factor);

 private:
  Step& step_;
  bool tracked_ = false;
  Matrix columns_;
  Vector sizes_, gains_;
};

}  // namespace obsfilt::recursion
