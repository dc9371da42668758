// Local minimization by BFGS with weak Wolfe steps, which also serves functions with kinks.
//
// With the gradient g and the inverse Hessian H, a step s = t d along d = -H g has a length t with
//
//   f(x + s) < f(x) + c1 g's   and   g(x + s)'s >= c2 g's,   0 < c1 < c2 < 1.
//
// The change y of the gradient then has s'y > 0, so the update
//
//   H <- (I - s y' / s'y) H (I - y s' / s'y) + s s' / s'y
//
// keeps H positive definite, and makes H y = s.
#pragma once

#include <functional>

#include "dense/matrix.hpp"

namespace obsfilt {

// Gives the value at a point and writes its gradient. Where the function is undefined, as at an
// unstable filter, it gives infinity, and the step that led there is shortened.
using Objective = std::function<double(const Vector& point, Vector& gradient)>;

struct BfgsOptions {
  int most_steps = 500;
  // Stop when a step promises less than this fraction of the value.
  double tolerance = 1e-14;
  // Stop at a value this low.
  double target = -kInfinity;
  // A guess of the inverse Hessian. If empty, a multiple of the identity is fitted to the first
  // step.
  Matrix inverse_hessian;
};

struct Minimum {
  Vector point;
  double value = kInfinity;
  int steps = 0;
};

// The best point found. It is the start if the function is undefined there.
Minimum minimize_bfgs(const Objective& objective, Vector start, BfgsOptions options);

}  // namespace obsfilt
