#include "sampling/series.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "dense/algebra.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt {
namespace {

// With |A| t <= 1, the terms from here on are below the rounding of the largest entries.
constexpr Index kMostTerms = 21;
// Keeps tau a normal number.
constexpr double kLargestExponent = 1000;

// The entries of a packed matrix in another shape. It must not outlive `m`.
Dense reshaped(const Dense& m, Index rows, Index columns) {
  return Dense::borrowed(m.data(), rows, columns, 1, rows);
}

// log2 of the 1-norm once the units are evened out; -inf for zero.
double log_rate_of(const Dense& a) {
  const Dense even = abs(with_even_norms(a));
  const double peak = largest(even);
  if (peak == 0) return -kInfinity;
  return std::log2(largest(filled(1, a.rows(), 1) * (even / peak))) + std::log2(peak);
}

// Entry [j][k] is the integral of x^k p_j(x) over [0, 1]: sqrt(2 j + 1) k!^2 / (k-j)! (k+j+1)!.
const auto kMonomialMoments = [] {
  std::array<std::array<double, kMostTerms>, kMostTerms> table{};
  for (Index k = 0; k < kMostTerms; ++k) {
    double moment = 1.0 / (k + 1);
    for (Index j = 0; j <= k; ++j) {
      table[j][k] = std::sqrt(2.0 * j + 1) * moment;
      moment *= double(k - j) / (k + j + 2);
    }
  }
  return table;
}();

}  // namespace

Transition::Transition(const Dense& change)
    : matrix_(shifted(change, 1)), distances_(change.diagonal().copy()) {}

void Transition::square() {
  poll_interrupt();
  const Dense squared = matrix_ * matrix_;
  for (Index i = 0; i < squared.rows(); ++i) {
    double distance = distances_[i] * (2 + distances_[i]);
    for (Index j = 0; j < squared.rows(); ++j) {
      if (j != i) distance += matrix_(i, j) * matrix_(j, i);
    }
    const bool near = std::abs(distance) < 0.5;
    if (near) squared(i, i) = 1 + distance;
    distances_[i] = near ? distance : squared(i, i) - 1;
  }
  matrix_ = squared;
}

ExponentialSeries::ExponentialSeries(const Dense& a)
    : order_(a.rows()),
      log_rate_(log_rate_of(a)),
      exponent_(std::clamp(std::floor(log_rate_), -kLargestExponent, kLargestExponent)),
      terms_(a.size(), kMostTerms) {
  term(0).assign(identity(order_));
  term(1).assign(a * std::ldexp(1.0, -exponent_));
}

Dense ExponentialSeries::term(Index degree) const {
  return reshaped(terms_.col(degree), order_, order_);
}

ShortStep ExponentialSeries::short_step(double interval) {
  const auto halved = [interval](double times) {
    const int doublings = std::ceil(std::max(0.0, times));
    return ShortStep{std::ldexp(interval, -doublings), doublings, Dense(kMostTerms, 1)};
  };
  ShortStep step = halved(log_rate_ + std::log2(interval));
  if (weigh_terms(step)) return step;
  // Each term carries the series one state along a chain. With a step for each state, the
  // squarings carry it along the longest.
  if (const double least = std::log2(order_ + 1); step.doublings < least) {
    weigh_terms(step = halved(least));
  }
  return step;
}

// Each entry is judged by its own terms, so that neither units nor a weak coupling cost it digits.
bool ExponentialSeries::weigh_terms(ShortStep& step) {
  const double ratio = std::ldexp(step.length, exponent_);
  const Dense sizes = zeros(terms_.rows(), 1);
  step.weights[0] = 1;
  for (Index k = 1; k < kMostTerms; ++k) {
    if (k == known_) {
      if (order_ > 16) poll_interrupt();
      term(k).assign(term(1) * term(k - 1) * (1.0 / k));
      ++known_;
    }
    const double weight = step.weights[k] = step.weights[k - 1] * ratio;
    const double* __restrict entries = terms_.data() + k * terms_.rows();
    double* __restrict size = sizes.data();
    Index counting = 0;
    for (Index i = 0, count = terms_.rows(); i < count; ++i) {
      const double part = weight * std::abs(entries[i]);
      size[i] += part;
      counting += part > kEpsilon * size[i] ? 1 : 0;
    }
    if (counting == 0) {
      step.weights = step.weights.top(k + 1);
      return true;
    }
  }
  return false;
}

Transition ExponentialSeries::transition(const ShortStep& step) const {
  const Dense change = terms_.cols({1, step.weights.rows() - 1}) * step.weights.below(1);
  return Transition(reshaped(change, order_, order_));
}

Dense ExponentialSeries::integral(const ShortStep& step) const {
  const Dense weights(step.weights.rows(), 1);
  for (Index k = 0; k < weights.rows(); ++k) weights[k] = step.weights[k] / (k + 1);
  const Dense mean = terms_.left(weights.rows()) * weights;
  return reshaped(mean, order_, order_) * step.length;
}

ImpulseResponse::ImpulseResponse(const Dense& b, bool adjoint)
    : b_(b.copy()), terms_(b.size(), kMostTerms), adjoint_(adjoint) {}

Dense ImpulseResponse::moments(const ExponentialSeries& series, const ShortStep& step) {
  if (b_.empty()) return b_;
  const Index n = b_.rows(), inputs = b_.cols(), count = step.weights.rows();
  for (; known_ < count; ++known_) {
    if (n > 16) poll_interrupt();
    const Dense power = adjoint_ ? series.term(known_).t() : series.term(known_);
    reshaped(terms_.col(known_), n, inputs).assign(known_ == 0 ? b_ : power * b_);
  }
  const double root = std::sqrt(step.length);
  const Dense weights(count, count);
  for (Index j = 0; j < count; ++j) {
    for (Index k = 0; k < count; ++k)
      weights(k, j) = root * step.weights[k] * kMonomialMoments[j][k];
  }
  const Dense entries = terms_.left(count) * weights, all = reshaped(entries, n, inputs * count);
  const Dense rounding = row_largest(all) * kEpsilon;
  Index kept = count;
  while (kept > 1 && is_within(all.cols({(kept - 1) * inputs, inputs}), rounding)) --kept;
  return all.left(kept * inputs).copy();
}

void require_no_overflow(const Dense& a, std::initializer_list<Dense> results) {
  if (std::all_of(results.begin(), results.end(), [](const Dense& m) { return is_finite(m); })) {
    return;
  }
  Overflow overflow{0};
  for (const Complex mode : modes_of(a)) {
    if (mode.real() > overflow.mode.real()) overflow.mode = mode;
  }
  throw overflow;
}

}  // namespace obsfilt
