#include "filtering/finite_horizon/gamma_recursion.hpp"

#include <cmath>

#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

constexpr Index kFirstReach = 32;

// Raises a gamma that is known to be too low, by bisection with a test that every good gamma
// passes.
template <class Passes>
double raise_bound(double low, const Passes& passes) {
  if (passes(low)) return low;
  double high = 2 * low;
  for (double ratio = 4; !passes(high); ratio *= ratio) {
    if (high >= tolerances::kLargestGamma) {
      throw AccuracyError(
          "the least level overflows: the error of every filter grows without bound, since z sees "
          "an unstable mode that the sensors, or this T, leave uncorrected");
    }
    low = high;
    high = std::min(high * ratio, tolerances::kLargestGamma);
  }
  while (high > low * (1 + tolerances::kHorizonBracket)) {
    const double middle = std::sqrt(low * high);
    (passes(middle) ? high : low) = middle;
  }
  return low;
}

}  // namespace

GammaRecursion::GammaRecursion(const VaryingPlant& plant)
    : step(plant),
      fast_(step),
      array_(step, step.targets),
      factor_(Matrix::Zero(padded(step.states), padded(step.states))),
      next_factor_(factor_),
      pacer_(plant) {}

void GammaRecursion::restart(const Matrix& factor) {
  factor_.topLeftCorner(step.states, step.states) = factor;
  drift_.resize(0, 0);
}

bool GammaRecursion::advance(Index number, double gamma) {
  pacer_.tick();
  step.load(number);
  was_fast_ = fast_.run(factor_, nullptr, gamma, nullptr, next_factor_);
  const bool met = was_fast_ || advance_carefully(gamma);
  factor_.swap(next_factor_);
  return met;
}

bool GammaRecursion::advance_carefully(double gamma) {
  array_.form(factor_, drift_);
  for (Index i = 0; i < step.sensors; ++i) array_.observe(i);
  array_.finish_observing();
  if (!array_.allow_for_gamma(gamma)) return false;
  array_.compress(step.rows.x, step.states, next_factor_);
  array_.carry_drift(next_factor_, drift_);
  return true;
}

Index GammaRecursion::first_failure(double gamma, Index first, Index end) {
  while (first < end && advance(first, gamma)) ++first;
  return first;
}

// A gamma that fails on a window of steps, even from a known state, fails on the whole horizon.
// So the bisection runs on a window around the step at which the last bound failed, and the whole
// horizon is run only to try each new bound. The windows widen, at worst to all the steps.
double least_gamma(const VaryingPlant& plant, const Matrix& initial_factor, Index steps) {
  GammaRecursion recursion(plant);
  const Matrix known = Matrix::Zero(plant.states(), plant.states());
  const auto first_failure = [&](double gamma, Index first, Index end) {
    recursion.restart(first == 0 ? initial_factor : known);
    return recursion.first_failure(gamma, first, end);
  };
  double candidate = tolerances::kLeastGamma;
  Index reach = kFirstReach, nearby = 0;
  for (int round = 0; round < 200; ++round) {
    const Index failure = first_failure(candidate, 0, steps);
    if (failure == steps) return round == 0 ? 0 : candidate;
    reach = std::min(steps, failure < nearby ? 4 * reach : reach + reach / 4);
    const Index first = std::max<Index>(0, failure - reach), end = std::min(steps, failure + reach);
    nearby = end + reach;
    const auto passes = [&](double gamma) { return first_failure(gamma, first, end) == end; };
    candidate = raise_bound(candidate, passes) * (1 + tolerances::kHorizonMargin);
  }
  throw AccuracyError("the search for the least level did not settle; give a gamma");
}

}  // namespace obsfilt::recursion
