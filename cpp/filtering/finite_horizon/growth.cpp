#include "filtering/finite_horizon/growth.hpp"

#include <string>

#include "filtering/jitter.hpp"
#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

Eigen::Map<const Vector> row_of(const PackedStack& stack, Index step, Index row) {
  return {stack.at(step) + row * stack.columns, stack.columns};
}

}  // namespace

GrowthCheck::GrowthCheck(const GammaRecursion& recursion)
    : recursion_(recursion), next_errors_(recursion.step.states) {}

void GrowthCheck::propagate(const VaryingObserver& observer) {
  const VaryingPlant& plant = recursion_.step.plant;
  const Index step = recursion_.step.number, n = plant.states();
  if (!is_awake_) errors_ = peaks_ = Vector::Zero(n);
  is_awake_ = true;
  deviations_ = recursion_.factor().topLeftCorner(n, n).rowwise().norm();
  for (Index i = 0; i < n; ++i) {
    const double terms = row_of(plant.a, step, i).cwiseAbs().dot(deviations_);
    const double noise = row_of(plant.bw, step, i).norm();
    // What enters this state as rounding: that of the readings and of the other states too.
    const double passed = row_of(observer.a, step, i).cwiseAbs().dot(deviations_);
    next_errors_[i] = terms + noise + passed;
    peaks_[i] = std::max({peaks_[i], deviations_[i], next_errors_[i]});
  }
  for (Index i = 0; i < plant.targets(); ++i) {
    const auto output = row_of(observer.c, step, i);
    const double terms = (output.cwiseAbs() + row_of(plant.cz, step, i).cwiseAbs()).dot(peaks_);
    if (terms == 0 || std::abs(output.dot(errors_)) <= tolerances::kLost * terms) continue;
    throw AccuracyError(
        "at step " + std::to_string(step) + " rounding has grown to spoil the estimate of z[" +
        std::to_string(i) + "]: the model makes part of the state known exactly, so no reading " +
        "corrects it, and an unstable zero or mode amplifies its error. Give a finite " +
        "initial_weight, and each sensor some noise of its own");
  }
  std::uint64_t seed = jitter_seed(step);
  for (Index i = 0; i < n; ++i) {
    next_errors_[i] =
        row_of(observer.a, step, i).dot(errors_) + kEpsilon * next_errors_[i] * jitter(seed);
  }
  errors_.swap(next_errors_);
}

}  // namespace obsfilt::recursion
