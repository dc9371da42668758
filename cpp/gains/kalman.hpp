// The gains of the stationary Kalman filter.
#pragma once

#include "gains/problem.hpp"

namespace obsfilt {

struct KalmanFilter {
  Outcome outcome = Outcome::kUnverified;
  Gains gains = {};
  // Of a failure: the modes at fault.
  ComplexVector modes = {};
  // Whether the equation is well-conditioned, which shows that the problem is regular.
  bool routine = false;
  // Whether rounding may be all that keeps a pole off the stability boundary. Only the zeros of the
  // problem can tell.
  bool fragile = false;
  // Continuous time: whether white noise reaches the error directly, at infinite cost.
  bool direct_noise = false;

  bool solved() const { return outcome == Outcome::kSolved; }
};

// The gains are in the scaled problem's units. With `routine_only`, a failure proves nothing.
KalmanFilter kalman_filter(const ScaledProblem& scaled, bool routine_only);

}  // namespace obsfilt
