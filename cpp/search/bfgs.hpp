// Local minimization by BFGS with weak Wolfe steps, which also serves functions with kinks.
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
