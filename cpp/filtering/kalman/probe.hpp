// Notices when a Kalman filter amplifies rounding until its estimate is lost.
//
// A filter corrects nothing that it knows exactly, so with a singular covariance it need not be
// stable: it may invert an unstable zero, or run an unstable mode in open loop. The covariance does
// not show that, and large innovations may be the fault of the model. So errors of the size of
// rounding are sent through the same gains, to see what they do to the predicted readings and to z.
#pragma once

#include "filtering/kalman/kalman_step.hpp"

namespace obsfilt::recursion {

class RoundingProbe {
 public:
  RoundingProbe(KalmanStep& step, Belief& belief);

  // Starts or stops the probe, after the step's covariance has been found. It rests while that is
  // well conditioned, and so covers the rounding in every direction.
  void wake_if_needed(bool well_conditioned, const Matrix& next_factor);
  bool is_awake() const { return belief_.rounding.size() > 0; }

  // Takes a record's errors through the step, before its mean moves on. Throws AccuracyError if
  // they spoil the prediction of a reading that has a variance, or an entry of z.
  void advance(Index record, const double* y, const double* u, bool has_free);
  // The size of the terms in a sensor's prediction.
  double terms(Index record, Index sensor) const;
  // Throws it too if they account for this miss in a reading that has none.
  void check_miss(Index sensor, double miss) const;

 private:
  void propagate(double* state_error, const double* y, const Vector* terms, Vector& errors);
  bool is_below_rounding(const Matrix& factor) const;
  double sum_terms(Index row, const double* sizes) const;
  [[noreturn]] void fail(const char* what, Index entry) const;

  KalmanStep& step_;
  Belief& belief_;
  // By row: the size of the terms in its mean, in its deviation, and in both.
  Vector terms_, spreads_, totals_;
  // By row: its error from the rounding of y, of the means too, and of the covariance too.
  Vector from_y_, from_means_, from_all_;
  Vector deviations_;
};

}  // namespace obsfilt::recursion
