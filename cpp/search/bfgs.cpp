#include "search/bfgs.hpp"

#include <cmath>
#include <utility>

#include "dense/product.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt {
namespace {

constexpr double kLeastDecrease = 1e-4;
constexpr double kFlattening = 0.9;
constexpr int kMostTrials = 40;

struct LinePoint {
  Vector point;
  Vector gradient;
  double value;
};

LinePoint sample(const Objective& objective, Vector point) {
  poll_interrupt();
  Vector gradient = Vector::Zero(point.size());
  const double value = objective(point, gradient);
  const bool defined = std::isfinite(value) && gradient.allFinite();
  return {std::move(point), std::move(gradient), defined ? value : kInfinity};
}

// Brackets a step that lowers the value and flattens the slope (Lewis and Overton, 2013). Failing
// that it gives the longest step that lowered the value, or else the start.
LinePoint weak_wolfe_step(const Objective& objective, const LinePoint& start,
                          const Vector& direction, double target) {
  const double slope = start.gradient.dot(direction);
  LinePoint lowered = start;
  double too_short = 0, too_long = kInfinity, length = 1;
  for (int trial = 0; trial < kMostTrials; ++trial) {
    LinePoint next = sample(objective, start.point + length * direction);
    if (next.value < start.value + kLeastDecrease * length * slope) {
      if (next.gradient.dot(direction) >= kFlattening * slope || next.value <= target) return next;
      too_short = length;
      lowered = std::move(next);
    } else {
      too_long = length;
      if (-slope * length <= kEpsilon * std::abs(start.value)) break;
    }
    length = too_long < kInfinity ? (too_short + too_long) / 2 : 2 * length;
  }
  return lowered;
}

// Makes the inverse Hessian map the change of the gradient to the step.
void update(Matrix& inverse_hessian, const Vector& step, const Vector& change) {
  const double curvature = step.dot(change);
  const Vector mapped = times(inverse_hessian, change);
  const Vector correction = ((1 + change.dot(mapped) / curvature) / 2 * step - mapped) / curvature;
  for (Index column = 0; column < step.size(); ++column) {
    inverse_hessian.col(column) += correction * step(column) + step * correction(column);
  }
}

}  // namespace

Minimum minimize_bfgs(const Objective& objective, Vector start, BfgsOptions options) {
  LinePoint current = sample(objective, std::move(start));
  const Index size = current.point.size();
  Matrix& inverse_hessian = options.inverse_hessian;
  bool scaled = inverse_hessian.size() > 0;
  if (!scaled) {
    // The first step is the one that would halve a linear function.
    const double drop = current.value != 0 ? std::abs(current.value) / 2 : 1;
    inverse_hessian = Matrix::Identity(size, size) * (drop / current.gradient.squaredNorm());
  }
  int steps = 0;
  while (steps < options.most_steps && current.value > options.target) {
    const Vector direction = -times(inverse_hessian, current.gradient);
    if (!(-current.gradient.dot(direction) > options.tolerance * std::abs(current.value))) break;
    LinePoint next = weak_wolfe_step(objective, current, direction, options.target);
    if (!(next.value < current.value)) break;
    const Vector step = next.point - current.point, change = next.gradient - current.gradient;
    if (step.dot(change) > 0) {
      if (!std::exchange(scaled, true)) {
        inverse_hessian = Matrix::Identity(size, size) * (step.dot(change) / change.squaredNorm());
      }
      update(inverse_hessian, step, change);
    }
    current = std::move(next);
    ++steps;
  }
  return {std::move(current.point), current.value, steps};
}

}  // namespace obsfilt
