#include "filtering/drift.hpp"

#include <cmath>

#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

// A state without any variance still has rounding in its mean, of a size that is not known here.
// Any size gives gains that damp it, and this one is below all others. Where no sensor sees that
// state the rounding may grow without bound, so it is dropped before it overflows.
constexpr double kLeastRounding = 1e-200, kMostRounding = 1e250;

}  // namespace

void DriftArray::form(const Matrix& factor) {
  tracked_ = factor.size() > 0;
  if (!tracked_) return;
  const Index n = step_.states, rows = step_.rows.past;
  columns_.setZero(step_.rows.end, 2 * n);
  sizes_.resize(rows);
  for (Index j = 0; j < n; ++j) {
    combine(step_.state_columns(), {&factor(0, j)}, &columns_(0, j));
  }
  sum_squares(panel(columns_, 0, rows, 0, n), sizes_.data());
}

void DriftArray::subtract(Index sensor) {
  if (!tracked_) return;
  const Index first = round_down(sensor);
  subtract_outer(panel(columns_, first, step_.rows.end, 0, step_.states),
                 &step_.multipliers(first, sensor), {&columns_(sensor, 0), columns_.rows()});
}

void DriftArray::eliminate(Index row, const double* gains) {
  if (!tracked_) return;
  subtract_outer(panel(columns_, step_.rows.x, step_.rows.end, 0, step_.states),
                 gains + step_.rows.x, {&columns_(row, 0), columns_.rows()});
  columns_.row(row).setZero();
}

bool DriftArray::choose_gains(Index sensor) {
  if (!tracked_) return false;
  const double size = variance(sensor);
  double terms = sizes_[sensor];
  for (Index i = 0; i < sensor; ++i) terms += std::pow(step_.multipliers(sensor, i), 2) * sizes_[i];
  if (!(size > tolerances::kRepeatedRow * terms + tolerances::kLeastVariance)) return false;
  const Index first = round_down(sensor);
  const Panel below = panel(columns_, first, step_.rows.end, 0, step_.states);
  double* gains = &step_.multipliers(first, sensor);
  combine(below, {&columns_(sensor, 0), columns_.rows()}, gains);
  scale_below(gains, 1 / size, sensor - first + 1, below.rows, gains);
  return true;
}

// Were the rounding of such a state to fade, a reading of it would still reveal what it once passed
// on to others, through ever larger gains.
void DriftArray::size_exact_states(double* sizes) {
  const Index n = step_.states, x = step_.rows.x;
  for (bool found = true; found;) {
    found = false;
    for (Index i = 0; i < n; ++i) {
      gains_[i] = kInfinity;
      for (Index row = 0; sizes[x + i] == 0 && row < x + n; ++row) {
        const double weight = square(step_.model(row, i));
        if (weight > 0 && sizes[row] > 0) gains_[i] = std::min(gains_[i], sizes[row] / weight);
      }
    }
    for (Index i = 0; i < n; ++i) {
      if (!(gains_[i] < kMostRounding)) continue;
      sizes[x + i] = tolerances::kPassedOn * gains_[i] + kLeastRounding;
      found = true;
    }
  }
}

void DriftArray::compress(double* sizes, Matrix& factor) {
  const Index n = step_.states, x = step_.rows.x;
  gains_.resize(padded(n));
  size_exact_states(sizes);
  factor.setZero(padded(n), n);
  if (!tracked_) {
    columns_.setZero(step_.rows.end, 2 * n);
    sizes_.setZero(step_.rows.past);
  }
  for (Index i = 0; i < n; ++i) {
    double spill = tolerances::kSpill * sizes_[x + i];
    if (sizes_[x + i] > kMostRounding) columns_.row(x + i).setZero(), spill = 0;
    columns_(x + i, n + i) = std::sqrt(sizes[x + i] + spill + kLeastRounding);
  }
  for (Index i = 0; i < n; ++i) {
    const Index top = round_down(i);
    const Panel below = panel(columns_, x + top, step_.rows.z, 0, 2 * n);
    eliminate_row(below, i - top, tolerances::kLeastVariance, gains_.data(), &factor(top, i));
  }
}

}  // namespace obsfilt::recursion
