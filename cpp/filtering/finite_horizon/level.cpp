#include "filtering/finite_horizon/level.hpp"

#include <cmath>

#include "runtime/errors.hpp"

namespace obsfilt::recursion {
namespace {

constexpr double kLeastLevel = 1e-140, kLargestLevel = 1e140;
// The relative width of a finished bracket, and how far above its lower end the design is made.
constexpr double kBracket = 5e-7, kMargin = 2e-6;
constexpr Index kFirstReach = 32;

// Raises a level that is known to be too low, by bisection with a test that every good level
// passes.
template <class Passes>
double raise_bound(double low, const Passes& passes) {
  if (passes(low)) return low;
  double high = 2 * low;
  for (double ratio = 4; !passes(high); ratio *= ratio) {
    if (high >= kLargestLevel) {
      throw AccuracyError(
          "the least level overflows: the error of every filter grows without bound, since z sees "
          "an unstable mode that the sensors, or this T, leave uncorrected");
    }
    low = high;
    high = std::min(high * ratio, kLargestLevel);
  }
  while (high > low * (1 + kBracket)) {
    const double middle = std::sqrt(low * high);
    (passes(middle) ? high : low) = middle;
  }
  return low;
}

}  // namespace

LevelRecursion::LevelRecursion(const VaryingPlant& plant)
    : step(plant),
      fast_(step),
      array_(step, step.targets),
      factor_(Matrix::Zero(padded(step.states), padded(step.states))),
      next_factor_(factor_),
      pacer_(plant) {}

void LevelRecursion::restart(const Matrix& factor) {
  factor_.topLeftCorner(step.states, step.states) = factor;
  drift_.resize(0, 0);
}

bool LevelRecursion::advance(Index number, double gamma) {
  pacer_.tick();
  step.load(number);
  was_fast_ = fast_.run(factor_, nullptr, gamma, nullptr, next_factor_);
  const bool met = was_fast_ || advance_carefully(gamma);
  factor_.swap(next_factor_);
  return met;
}

bool LevelRecursion::advance_carefully(double gamma) {
  array_.form(factor_, drift_);
  for (Index i = 0; i < step.sensors; ++i) array_.observe(i);
  array_.finish_observing();
  if (!array_.allow_for_level(gamma)) return false;
  array_.compress(step.rows.x, step.states, next_factor_);
  array_.carry_drift(next_factor_, drift_);
  return true;
}

Index LevelRecursion::first_failure(double gamma, Index first, Index end) {
  while (first < end && advance(first, gamma)) ++first;
  return first;
}

// A level that fails on a window of steps, even from a known state, fails on the whole horizon.
// So the bisection runs on a window around the step at which the last bound failed, and the whole
// horizon is run only to try each new bound. The windows widen, at worst to all the steps.
double least_level(const VaryingPlant& plant, const Matrix& initial_factor, Index steps) {
  LevelRecursion recursion(plant);
  const Matrix known = Matrix::Zero(plant.states(), plant.states());
  const auto first_failure = [&](double gamma, Index first, Index end) {
    recursion.restart(first == 0 ? initial_factor : known);
    return recursion.first_failure(gamma, first, end);
  };
  double level = kLeastLevel;
  Index reach = kFirstReach, nearby = 0;
  for (int round = 0; round < 200; ++round) {
    const Index failure = first_failure(level, 0, steps);
    if (failure == steps) return round == 0 ? 0 : level;
    reach = std::min(steps, failure < nearby ? 4 * reach : reach + reach / 4);
    const Index first = std::max<Index>(0, failure - reach), end = std::min(steps, failure + reach);
    nearby = end + reach;
    const auto passes = [&](double gamma) { return first_failure(gamma, first, end) == end; };
    level = raise_bound(level, passes) * (1 + kMargin);
  }
  throw AccuracyError("the search for the least level did not settle; give a gamma");
}

}  // namespace obsfilt::recursion
