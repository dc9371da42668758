// A local minimum over Z of the H-infinity norm from w to W e, where
//
//   e(k+1) = N e(k) + Gamma1 w(k) + Gamma2 w(k+1),   [N Gamma1 Gamma2] = [F F1 F2] + Z [G G1 G2].
//
// With Q = [N; W] and V = [N Gamma2 + Gamma1; W Gamma2], the bounded real lemma says that a stable
// N has a norm below sqrt(t) just if, for some symmetric X,
//
//   M = diag(X, t I) - Q X Q' - V V' > 0.
//
// Near its minimum the norm is reached at many frequencies at once, and a descent on it takes
// thousands of steps along the kinks. The barrier function t / mu - log det M is smooth, so
// Newton's method follows its minimum over (Z, X, t), as mu falls to zero, in some tens of steps.
#pragma once

#include "dense/dense.hpp"

namespace obsfilt {

struct ErrorClass {
  Dense f, f1, f2, g, g1, g2, w;
};

struct PathPoint {
  Dense z, x;
  double t;
};

struct PathOptions {
  // About how far t is, at the start, above the least that its Z allows.
  double gap;
  // Stop at a norm this low.
  double target;
  // The largest spectral radius of N that is allowed.
  double radius;
};

struct PathEnd {
  Dense z;
  // Whether it is a local minimum or meets the target. If not, the path was cut short by rounding,
  // by the radius or by the cap on the steps.
  bool settled;
};

// Gives the start, not settled, unless its M is positive definite.
PathEnd follow_central_path(const ErrorClass& errors, const PathPoint& start,
                            const PathOptions& options);

}  // namespace obsfilt
