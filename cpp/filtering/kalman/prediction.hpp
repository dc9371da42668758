// What the earlier rows say of one row's readings. Their innovations are
//
//   e = [C L, Dw, V inv(R)] a + U d,
//
// with a white and d free, where V and U are the readings of the pending and of the unseen columns.
// The sensors are taken in order. One that reads U fixes a direction of d, and is eliminated from
// the later ones; any other is whitened by Gram-Schmidt. None of this is fed back to the filter.
#pragma once

#include "filtering/kalman/kalman_step.hpp"

namespace obsfilt::recursion {

class Prediction {
 public:
  // The first `equations` sensors are not readings, and are never rejected.
  Prediction(KalmanStep& step, Index equations);

  // For the loaded step; then for one record of that belief.
  void form(const Belief& belief);
  void compare(const Belief& belief, Index record, const double* y, const double* u);

  // Of the innovations of all sensors, present or not.
  void covariance(double* out);
  // After the step has read them. NaN where a sensor is missing, fixes d, or repeats others.
  void standardize(double* out, bool has_free);
  // Puts NaN in y for each reading that is more than `gate` deviations from its prediction.
  void screen(double* y, double gate);

 private:
  bool is_predictable(Index sensor) const;
  bool is_rounding(Index sensor, double innovation) const;
  // Leaves them in `white_`, and gives the sum of their squares. A row below `negligible` times its
  // squared terms repeats others.
  double whiten(double negligible);
  bool screen_together(double* y, double gate);

  KalmanStep& step_;
  const Index sensors_, equations_;
  Index columns_ = 0;
  Matrix finite_, reduced_;
  TracedColumns unseen_, remaining_;
  // By sensor: the squared terms of its row, the size of y and its prediction, and e.
  Vector terms_, sizes_, innovations_;
  Vector product_, gains_, residuals_, bounds_, white_;
};

}  // namespace obsfilt::recursion
