// Notices when a Kalman filter amplifies rounding until its estimate is lost.
//
// A filter corrects nothing that it knows exactly, so with a singular covariance it need not be
// stable: it may invert an unstable zero, or run an unstable mode in open loop. The covariance does
// not show that, and large innovations may be the fault of the model. So errors of the size of
// rounding are sent through the same gains, to see what they do to the predicted readings.
#pragma once

#include "filtering/kalman/kalman_step.hpp"

namespace obsfilt::recursion {

class RoundingProbe {
 public:
  RoundingProbe(KalmanStep& step, Belief& belief);

  // Takes a record's errors through the step, before its mean moves on. Throws AccuracyError if
  // they spoil the prediction of a reading that has a variance.
  void advance(Index record, Index row);
  // Throws it too if they account for this miss in a reading that has none.
  void check_miss(Index sensor, double miss) const;

 private:
  void propagate(double* state_error, const double* y, bool rounds_state, Vector& errors);
  [[noreturn]] void fail(Index sensor) const;

  KalmanStep& step_;
  Belief& belief_;
  // By row: the size of the terms in its prediction, and its error from all rounding and from y's.
  Vector terms_, from_all_, from_y_;
};

}  // namespace obsfilt::recursion
