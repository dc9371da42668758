#include "filtering/kalman/diffuse.hpp"

#include <cmath>
#include <cstdint>

#include "filtering/jitter.hpp"
#include "runtime/errors.hpp"

namespace obsfilt::recursion {
namespace {

// Relative to the terms of an entry: the twin's error, the least entry that is real, and rounding.
constexpr double kTwinError = 1e-12, kLeastReal = 1e-10, kRounding = 64 * kEpsilon;
// How closely the twin must agree with an entry that is real.
constexpr double kAgreement = 1e-2;
// A direction of the start that has decayed this far has been forgotten.
constexpr double kForgotten = 1e-100;

// Rotates two columns so that the second is zero in `row`; gives the sizes of the cosine and sine.
std::pair<double, double> rotate(Matrix& a, Index row, Index kept, Index cleared) {
  double* __restrict first = &a(0, kept), * __restrict second = &a(0, cleared);
  const double ratio = second[row] / first[row];
  const double cosine = 1 / std::sqrt(1 + ratio * ratio), sine = ratio * cosine;
  for (Index i = 0; i < a.rows(); ++i) {
    const double turned = cosine * first[i] + sine * second[i];
    second[i] = cosine * second[i] - sine * first[i];
    first[i] = turned;
  }
  second[row] = 0;
  return {cosine, std::abs(sine)};
}

void multiply(const Panel left, const Matrix& right, Matrix& out) {
  for (Index j = 0; j < right.cols(); ++j) {
    combine(left, {right.data() + j * right.rows()}, out.data() + j * out.rows());
  }
}

void multiply_sizes(const Panel left, const Matrix& right, Matrix& out) {
  for (Index j = 0; j < right.cols(); ++j) {
    const Weights weights{right.data() + j * right.rows()};
    sum_columns(left, out.data() + j * out.rows(),
                [=](simd::Lanes entries, Index k) { return simd::abs(entries * weights[k]); });
  }
}

}  // namespace

DiffuseArray::DiffuseArray(Step& step, Index capacity)
    : step_(step),
      rows_(step.rows),
      states_(step.states),
      value_(rows_.end, capacity),
      twin_(rows_.end, capacity),
      size_(rows_.end, capacity),
      scratch_(rows_.end, capacity) {}

void DiffuseArray::form(const Traced& factor) {
  columns_ = factor.columns();
  const Panel model = step_.state_columns();
  multiply(model, factor.value, value_);
  multiply(model, factor.twin, twin_);
  multiply_sizes(model, factor.value, size_);
  std::uint64_t seed = jitter_seed(step_.number);
  for (Index j = 0; j < columns_; ++j) {
    for (Index i = 0; i < rows_.past; ++i) {
      if (!(size_(i, j) < 1 / kForgotten)) {
        throw AccuracyError("at step " + std::to_string(step_.number) +
                            " the diffuse start overflows, " +
                            "since an unstable mode goes unseen by the sensors; remove that mode");
      }
      twin_(i, j) += kTwinError * size_(i, j) * jitter(seed);
    }
    for (Index i = rows_.past; i < rows_.end; ++i) {
      value_(i, j) = twin_(i, j) = size_(i, j) = i == rows_.past + states_ + j;
    }
  }
}

bool DiffuseArray::is_real(Index row, Index column) const {
  const double entry = value_(row, column), size = std::abs(entry);
  return size > kLeastReal * size_(row, column) &&
         std::abs(twin_(row, column) - entry) < kAgreement * size;
}

// The column, from `first_column` on, of the row's largest real entry, or -1.
Index DiffuseArray::largest_real(Index row, Index first_column) const {
  Index best = -1;
  double largest = 0;
  for (Index j = first_column; j < columns_; ++j) {
    if (std::abs(value_(row, j)) > largest && is_real(row, j)) {
      largest = std::abs(value_(row, best = j));
    }
  }
  return best;
}

void DiffuseArray::swap_columns(Index first, Index second) {
  if (first == second) return;
  for (Matrix* a : {&value_, &twin_, &size_}) {
    std::swap_ranges(&(*a)(0, first), &(*a)(0, first) + rows_.end, &(*a)(0, second));
  }
}

// Rotates the row's real entries into `column`, which holds the largest. Small angles keep columns
// of very different sizes accurate, each relative to itself.
void DiffuseArray::concentrate(Index row, Index column, Index first_column) {
  for (Index j = first_column; j < columns_; ++j) {
    if (j == column || !is_real(row, j)) continue;
    rotate(twin_, row, column, j);
    const auto [cosine, sine] = rotate(value_, row, column, j);
    double* __restrict kept = &size_(0, column), * __restrict cleared = &size_(0, j);
    for (Index i = 0; i < rows_.end; ++i) {
      const double turned = std::max(cosine * kept[i], sine * cleared[i]);
      cleared[i] = std::max(cosine * cleared[i], sine * kept[i]);
      kept[i] = turned;
    }
    cleared[row] = 0;
  }
}

// What is left in a sensor's row is rounding. Subtracting it too lets the filter damp it.
void DiffuseArray::subtract(Index row, const double* gains, const double* twin_gains) {
  for (Index j = 0; j < columns_; ++j) {
    const double entry = value_(row, j), twin = twin_(row, j), size = size_(row, j);
    if (size == 0 && twin == 0) continue;
    for (Index i = row + 1; i < rows_.end; ++i) {
      value_(i, j) -= gains[i] * entry;
      twin_(i, j) -= twin_gains[i] * twin;
      size_(i, j) = std::max(size_(i, j), std::abs(gains[i]) * size);
    }
  }
}

double DiffuseArray::observe(StepArray& array, Index sensor) {
  double* gains = &step_.multipliers(0, sensor);
  const Index column = largest_real(sensor, 0);
  if (column < 0) {
    array.observe(sensor);
    subtract(sensor, gains, gains);
    return 0;
  }
  concentrate(sensor, column, 0);
  const double pivot = value_(sensor, column);
  double* twin_gains = scratch_.data();
  for (Index i = 0; i < rows_.end; ++i) {
    const bool cancelled = std::abs(value_(i, column)) <= kRounding * size_(i, column);
    gains[i] = i <= sensor || cancelled ? 0 : value_(i, column) / pivot;
    twin_gains[i] = twin_(i, column) / twin_(sensor, column);
  }
  swap_columns(column, --columns_);
  subtract(sensor, gains, twin_gains);
  array.observe_diffuse(sensor);
  return std::abs(pivot);
}

// Triangularizing with complete pivoting also keeps a fast mode from merging into a slow one.
Index DiffuseArray::compress() {
  for (Index kept = 0;; ++kept) {
    Index best_row = -1, best_column = -1;
    double largest = kForgotten;
    for (Index i = rows_.x; i < rows_.x + states_; ++i) {
      const Index j = largest_real(i, kept);
      if (j >= 0 && std::abs(value_(i, j)) > largest) {
        largest = std::abs(value_(best_row = i, best_column = j));
      }
    }
    if (best_row < 0) return kept;
    concentrate(best_row, best_column, kept);
    swap_columns(best_column, kept);
  }
}

void DiffuseArray::extract(Index first_row, Index rows, Index columns, Traced& out) const {
  out.value.resize(rows, columns);
  out.twin.resize(rows, columns);
  for (Index j = 0; j < columns; ++j) {
    for (Index i = 0, row = first_row; i < rows; ++i, ++row) {
      const double size = std::abs(value_(row, j));
      const bool cancelled = size < kRounding * size_(row, j);
      out.value(i, j) = cancelled ? 0 : value_(row, j);
      out.twin(i, j) = cancelled ? 0 : twin_(row, j);
    }
  }
}

void DiffuseArray::substitute(const Traced& later) {
  const Index replaced = later.value.rows(), added = later.columns();
  const auto put_back = [&](Matrix& a) {
    std::copy_n(scratch_.data(), rows_.end * added, a.data());
    if (added == replaced) return;
    std::copy(a.data() + rows_.end * replaced, a.data() + rows_.end * columns_,
              a.data() + rows_.end * added);
  };
  multiply(panel(value_, 0, rows_.end, 0, replaced), later.value, scratch_);
  put_back(value_);
  multiply(panel(twin_, 0, rows_.end, 0, replaced), later.twin, scratch_);
  put_back(twin_);
  multiply_sizes(panel(size_, 0, rows_.end, 0, replaced), later.value, scratch_);
  put_back(size_);
  columns_ -= replaced - added;
}

void DiffuseArray::mark_undetermined(double* covariance) {
  const Index targets = step_.targets;
  for (Index i = 0; i < targets; ++i) {
    const Index row = rows_.z + i, largest = largest_real(row, 0);
    if (largest < 0) continue;
    covariance[i * targets + i] = kInfinity;
    for (Index j = 0; j < columns_; ++j) {
      scratch_(i, j) = is_real(row, j) ? value_(row, j) / std::abs(value_(row, largest)) : 0;
    }
    for (Index other = 0; other < i; ++other) {
      if (covariance[other * targets + other] != kInfinity) continue;
      double product = 0, size = 0;
      for (Index j = 0; j < columns_; ++j) {
        product += scratch_(i, j) * scratch_(other, j);
        size += std::abs(scratch_(i, j) * scratch_(other, j));
      }
      if (std::abs(product) <= kLeastReal * size) continue;
      covariance[i * targets + other] = std::copysign(kInfinity, product);
      covariance[other * targets + i] = covariance[i * targets + other];
    }
  }
}

}  // namespace obsfilt::recursion
