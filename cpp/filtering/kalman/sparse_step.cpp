#include "filtering/kalman/sparse_step.hpp"

#include <cmath>

#include "filtering/layout.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {

void SparseStep::form(const Matrix& factor) {
  const Index n = step_.states, height = step_.rows.past;
  const Panel noise = step_.noise_columns();
  // Columns a large power of two apart would compete for the same few cache lines.
  array_.resize(height % 32 == 0 ? height + 8 : height, n + noise.columns);
  pivot_.resize(height);
  sizes_.resize(height);
  scratch_.resize(padded(n));
  for (Index j = 0; j < n; ++j) step_.multiply(&factor(0, j), &array_(0, j));
  array_.block(0, n, height, noise.columns) = step_.model.rightCols(noise.columns);
  sum_squares({const_cast<double*>(factor.data()), padded(n), n, padded(n)}, scratch_.data());
  scratch_ = scratch_.cwiseSqrt();
  step_.multiply_squares(scratch_.data(), sizes_.data());
  sum_squares(noise, pivot_.data());
  sizes_ += pivot_;
}

void SparseStep::gather(Index row, Index end) {
  const Index top = round_down(row);
  double* pivot = pivot_.data();
  std::fill(pivot + top, pivot + end, 0.0);
  double squared_length = 0, length = 0;
  for (Index j = array_.cols() - 1; j >= 0; --j) {
    double* column = &array_(0, j);
    const double entry = column[row];
    if (entry * entry > tolerances::kLeastVariance) {
      const double next = std::sqrt(squared_length += entry * entry);
      const double c = length / next, s = entry / next;
      length = next;
      for (Index i = top; i < end; i += simd::kWidth) {
        const simd::Lanes a = simd::load(pivot + i), b = simd::load(column + i);
        simd::store(pivot + i, c * a + s * b);
        simd::store(column + i, c * b - s * a);
      }
    }
    column[row] = 0;
  }
}

// Where z is the state its rows are still triangular, so each block needs only the first columns.
bool SparseStep::write_covariance(double* out) {
  const Index n = step_.states, z = step_.rows.z, size = padded(step_.targets);
  const double* errors = array_.data() + z;
  const Index stride = array_.rows();
  products_.resize(size, size);
  const auto depth = [&](Index row, Index first, Index end) {
    while (end > first && array_.col(end - 1).segment(z + row, simd::kWidth).isZero(0)) --end;
    return end - first;
  };
  for (Index j = 0; j < size; j += simd::kWidth) {
    const Index of_state = depth(j, 0, n), of_noise = depth(j, n, array_.cols());
    for_tiles<kTileHeight>(size - j, [&]<int R>(Index offset) {
      RegisterTile<R> tile;
      tile.template add_gram<1>(errors, stride, of_state, j + offset, j);
      tile.template add_gram<1>(errors + n * stride, stride, of_noise, j + offset, j);
      tile.store(&products_(j + offset, j), size);
    });
  }
  for (Index i = 0; i < step_.targets; ++i) {
    if (products_(i, i) * tolerances::kVague < sizes_[z + i]) return false;
  }
  write_symmetric(products_.data(), size, step_.targets, out);
  return true;
}

bool SparseStep::run(const Matrix& factor, const double* readings, double* covariance,
                     Matrix& next_factor) {
  const Rows& rows = step_.rows;
  form(factor);
  if (!(sizes_.array() < tolerances::kLargestVariance).all()) return false;
  for (Index i = 0; i < step_.sensors; ++i) {
    step_.multipliers.col(i).setZero();
    step_.variances[i] = 0;
    if (std::isnan(readings[i])) {
      array_.row(i).setZero();
      continue;
    }
    gather(i, rows.past);
    const double variance = step_.variances[i] = pivot_[i] * pivot_[i];
    if (!(variance * tolerances::kVague > sizes_[i])) return false;
    const Index below = rows.past - i - 1;
    step_.multipliers.col(i).tail(below) = pivot_.tail(below) / pivot_[i];
  }
  if (!write_covariance(covariance)) return false;
  well_conditioned_ = true;
  for (Index i = 0; i < step_.states; ++i) {
    const Index row = rows.x + i, below = rows.z - row;
    gather(row, rows.z);
    next_factor.col(i).tail(below) = pivot_.segment(row, below);
    well_conditioned_ &= pivot_[row] * pivot_[row] * tolerances::kVague > sizes_[row];
  }
  return true;
}

}  // namespace obsfilt::recursion
