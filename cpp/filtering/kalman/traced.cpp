#include "filtering/kalman/traced.hpp"

#include <cmath>

#include "filtering/jitter.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

// The cosine at which two columns are orthogonal, and that from which one sweep gets there.
constexpr double kOrthogonal = 32 * kEpsilon, kNearlyOrthogonal = 1e-10;
constexpr int kMostSweeps = 40;

double dot(const double* a, const double* b, Index size) {
  simd::Lanes sums{};
  Index i = 0;
  for (; i + simd::kWidth <= size; i += simd::kWidth) sums += simd::load(a + i) * simd::load(b + i);
  double total = simd::sum(sums);
  for (; i < size; ++i) total += a[i] * b[i];
  return total;
}

// [first second] = [first second] [c -s; s c], or [c s; s c] with the other sign.
template <int Sign>
void mix(double* first, double* second, Index rows, double c, double s) {
  for (Index i = 0; i < rows; i += simd::kWidth) {
    const simd::Lanes a = simd::load(first + i), b = simd::load(second + i);
    simd::store(first + i, c * a + s * b);
    simd::store(second + i, c * b + Sign * s * a);
  }
}

}  // namespace

void TracedColumns::reset(Index rows, Index capacity) {
  height = rows;
  count = 0;
  if (rows <= value.rows() && capacity <= value.cols()) return;
  rows = std::max(rows, value.rows());
  capacity = std::max(capacity, value.cols());
  for (Matrix* a : {&value, &terms, &peaks}) a->resize(rows, capacity);
  for (Matrix& sample : errors) sample.resize(rows, capacity);
  for (auto* notes : {&doubts, &passed, &priors, &log_scales, &norms_}) notes->resize(capacity);
  real_.resize(capacity);
}

Index TracedColumns::append() {
  for (Matrix* a : {&value, &terms}) std::fill_n(&(*a)(0, count), height, 0.0);
  for (Matrix& sample : errors) std::fill_n(&sample(0, count), height, 0.0);
  if (has_peaks) std::fill_n(&peaks(0, count), height, 0.0);
  doubts[count] = passed[count] = priors[count] = log_scales[count] = 0;
  return count++;
}

void TracedColumns::swap(Index first, Index second) {
  if (first == second) return;
  const auto swap_in = [&](Matrix& a) {
    std::swap_ranges(&a(0, first), &a(0, first) + height, &a(0, second));
  };
  for (Matrix* a : {&value, &terms}) swap_in(*a);
  for (Matrix& sample : errors) swap_in(sample);
  if (has_peaks) swap_in(peaks);
  for (auto* notes : {&doubts, &passed, &priors, &log_scales, &norms_}) {
    std::swap((*notes)[first], (*notes)[second]);
  }
  std::swap(real_[first], real_[second]);
}

void TracedColumns::swap_rows(Index first, Index second) {
  for (Index j = 0; j < count; ++j) {
    for (Matrix* a : {&value, &terms}) std::swap((*a)(first, j), (*a)(second, j));
    for (Matrix& sample : errors) std::swap(sample(first, j), sample(second, j));
  }
}

void TracedColumns::clear(Index first_row, Index end_row, Index column) {
  for (Matrix* a : {&value, &terms})
    std::fill_n(&(*a)(first_row, column), end_row - first_row, 0.0);
  for (Matrix& sample : errors) std::fill_n(&sample(first_row, column), end_row - first_row, 0.0);
}

void TracedColumns::scale(Index column, double factor) {
  value.col(column).head(height) *= factor;
  terms.col(column).head(height) *= factor * factor;
  for (Matrix& sample : errors) sample.col(column).head(height) *= factor;
  if (has_peaks) peaks.col(column).head(height) *= factor * factor;
  passed[column] *= factor * factor;
  log_scales[column] -= std::log(factor);
}

double TracedColumns::squared_error(Index first_row, Index end_row, Index column) const {
  double total = 0;
  for (Index i = first_row; i < end_row; ++i) total += squared_error(i, column);
  return total;
}

bool TracedColumns::is_real(Index first_row, Index end_row, Index column) const {
  for (Index i = first_row; i < end_row; ++i) {
    if (value(i, column) != 0 && is_real(i, column)) return true;
  }
  return false;
}

template <bool kTraced>
void TracedColumns::drop(Index first_row, Index end_row, Index column) {
  constexpr double kBound = tolerances::kCancelled * tolerances::kCancelled;
  double* __restrict entries = &value(0, column);
  double* __restrict sample = &errors[0](0, column);
  const double* __restrict sizes = &terms(0, column);
  for (Index i = first_row; i < end_row; ++i) {
    const double dropped = entries[i] * entries[i] <= kBound * sizes[i] ? entries[i] : 0;
    entries[i] -= dropped;
    if (kTraced) sample[i] -= dropped;
  }
}

void TracedColumns::drop_cancelled(Index first_row, Index end_row, Index column) {
  drop<true>(first_row, end_row, column);
}

void TracedColumns::add_rounding(Index first_row, Index end_row, Index column,
                                 std::uint64_t& seed) {
  for (Index i = first_row; i < end_row; ++i) {
    if (terms(i, column) == 0) continue;
    const double size = kEpsilon * std::sqrt(terms(i, column));
    for (Matrix& sample : errors) sample(i, column) += size * jitter(seed);
  }
}

bool TracedColumns::has_faded(Index first_row, Index end_row, Index column, bool anew) {
  bool faded = true;
  for (Index i = first_row; i < end_row; ++i) {
    const double size = value(i, column) * value(i, column);
    peaks(i, column) = anew ? size : std::max(peaks(i, column), size);
    faded &= size <= tolerances::kFaded * tolerances::kFaded * peaks(i, column);
  }
  return faded;
}

void TracedColumns::subtract_row(Index row, const double* gains, Index first_row, Index end_row) {
  const Index rows = end_row - first_row;
  gains += first_row;
  for (Index j = 0; j < count; ++j) {
    // The row's own rounding is in the samples, which keep it along the gains.
    const double size = value(row, j) * value(row, j);
    if (value(row, j) != 0) subtract_scaled(&value(first_row, j), value(row, j), gains, rows);
    for (Matrix& sample : errors) {
      if (sample(row, j) != 0) subtract_scaled(&sample(first_row, j), sample(row, j), gains, rows);
    }
    double* sizes = &terms(first_row, j);
    for (Index i = 0; size != 0 && i < rows; i += simd::kWidth) {
      const simd::Lanes gain = simd::load(gains + i);
      simd::store(sizes + i, simd::max(simd::load(sizes + i), gain * gain * size));
    }
  }
}

void TracedColumns::rotate(Index first, Index second, double tangent) {
  const double c = 1 / std::sqrt(1 + tangent * tangent), s = tangent * c;
  mix<-1>(&value(0, first), &value(0, second), height, c, s);
  for (Matrix& sample : errors) mix<-1>(&sample(0, first), &sample(0, second), height, c, s);
  mix<1>(&terms(0, first), &terms(0, second), height, c * c, s * s);
  if (has_peaks) mix<1>(&peaks(0, first), &peaks(0, second), height, c * c, s * s);
  for (double* squares : {doubts.data(), passed.data(), priors.data()}) {
    const double mixed = c * c * squares[first] + s * s * squares[second];
    squares[second] = c * c * squares[second] + s * s * squares[first];
    squares[first] = mixed;
  }
}

void TracedColumns::shear(Index column, Index pivot, double weight) {
  subtract_scaled(&value(0, column), weight, &value(0, pivot), height);
  for (Matrix& sample : errors) {
    subtract_scaled(&sample(0, column), weight, &sample(0, pivot), height);
  }
  subtract_scaled(&terms(0, column), -weight * weight, &terms(0, pivot), height);
}

// A column that is only rounding in these rows may be huge in others, so it is never rotated into
// the pivot; a multiple of the pivot is subtracted from it. An error along the pivot only changes
// the basis, and leaves the samples in the same way.
Index TracedColumns::sweep_columns(Index first_row, Index end_row, Index first_column) {
  const Index rows = end_row - first_row;
  const auto product = [&](const Matrix& a, Index column, Index pivot) {
    return dot(&a(first_row, column), &value(first_row, pivot), rows);
  };
  const auto measure = [&](Index j) {
    norms_[j] = product(value, j, j);
    real_[j] = norms_[j] > 0 && is_real(first_row, end_row, j);
  };
  for (Index j = first_column; j < count; ++j) measure(j);
  Index pivot = first_column;
  for (int sweep = 0, again = 1; again && sweep < kMostSweeps; ++sweep) {
    again = false;
    for (pivot = first_column; pivot < std::min(count, first_column + rows); ++pivot) {
      Index best = -1;
      for (Index j = pivot; j < count; ++j) {
        if (real_[j] && (best < 0 || norms_[j] > norms_[best])) best = j;
      }
      if (best < 0) break;
      swap(pivot, best);
      for (Index j = pivot + 1; j < count; ++j) {
        const double inner = norms_[j] > 0 ? product(value, j, pivot) : 0;
        const double size = std::sqrt(norms_[j]) * std::sqrt(norms_[pivot]);
        const bool oblique = std::abs(inner) > kOrthogonal * size;
        // The pivots have turned since the last sweep, so an error along them may hide a column.
        if (!oblique && sweep > 0 && real_[j]) continue;
        if (oblique && real_[j]) {
          const double unit = 1 / std::max(norms_[pivot], norms_[j]);
          const double gap = (norms_[pivot] - norms_[j]) * unit, twice = 2 * inner * unit;
          rotate(pivot, j,
                 twice / (gap + std::copysign(std::sqrt(gap * gap + twice * twice), gap)));
          norms_[pivot] = product(value, pivot, pivot);
        } else if (oblique) {
          shear(j, pivot, inner / norms_[pivot]);
        }
        for (Matrix& sample : errors) {
          const double weight = product(sample, j, pivot) / norms_[pivot];
          if (weight != 0) subtract_scaled(&sample(0, j), weight, &value(0, pivot), height);
        }
        // What a rotation leaves of the entry that it removes is known to be rounding.
        if (sweep == 0) drop<false>(first_row, end_row, j);
        measure(j);
        again |= rows > 1 && oblique && real_[j] &&
                 (sweep == 0 || std::abs(inner) > kNearlyOrthogonal * size);
      }
    }
  }
  return pivot - first_column;
}

bool TracedColumns::concentrate(Index row, Index column) {
  if (sweep_columns(row, row + 1, column) == 0) return false;
  value.row(row).segment(column + 1, count - column - 1).setZero();
  return true;
}

void TracedColumns::refit_errors(Index column, Index pivot, Index row) {
  for (Matrix& sample : errors) {
    const double weight = sample(row, column) / value(row, pivot);
    if (weight != 0) subtract_scaled(&sample(0, column), weight, &value(0, pivot), height);
  }
}

// Triangularizing first leaves no column that the sweeps would only slowly bring to zero, and that
// would meanwhile serve as a weak pivot.
Index TracedColumns::orthogonalize(Index first_row, Index end_row, Index separated) {
  for (Index row = end_row - 1, rank = separated; row >= first_row && rank + 1 < count; --row) {
    rank += concentrate(row, rank);
  }
  return sweep_columns(first_row, end_row, 0);
}

}  // namespace obsfilt::recursion
