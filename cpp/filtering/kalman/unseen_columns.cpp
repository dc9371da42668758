// The free columns that no reading has shown: their decay, their growth, and the infinite variances
// that they leave.
#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "dense/product.hpp"
#include "filtering/kalman/free_columns.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

// An entry is forgotten below the first size, and its column is scaled down above the second.
constexpr double kForgotten = 1e-100, kHuge = 1e60;
// More growth than a polynomial has while the number of steps doubles.
constexpr double kOvergrown = 512;

}  // namespace

double FreeState::largest_unseen(Index states) const {
  double largest = 0;
  for (Index j = 0; j < count(); ++j) {
    if (information(j) > 0) continue;
    largest = std::max(largest, columns.col(j).head(states).cwiseAbs().maxCoeff());
  }
  return largest;
}

bool FreeColumns::is_overgrown(const FreeState& state) const {
  return state.earlier_size > 0 && step_.number >= step_.states &&
         state.largest_unseen(step_.states) > kOvergrown * state.earlier_size;
}

// A new unseen column is mixed with the old ones, and must not be judged by their peaks.
void FreeColumns::forget_faded() {
  const Index x = rows_.x, end = x + step_.states;
  Index unseen = 0;
  for (Index j = seen_; j < columns_.count; ++j) unseen += columns_.is_real(x, end, j);
  for (Index j = seen_; j < columns_.count; ++j) {
    if (columns_.has_faded(x, end, j, unseen > unseen_before_)) columns_.clear(x, end, j);
  }
}

// Triangularizing with complete pivoting shows which unseen directions still reach the next state,
// and keeps a fast mode from merging into a slow one. With many columns it is not done at each
// step.
void FreeColumns::separate_unseen() {
  const Index x = rows_.x, end = x + step_.states;
  first_lost_ = columns_.count;
  leading_rows_.clear();
  const std::uint64_t unseen = columns_.count - seen_;
  const Index period = unseen <= 32 ? 1 : std::bit_floor(unseen * unseen / 256);
  const bool triangularize = overgrown_ || has_inputs_ || step_.number % period == period - 1;
  const bool has_weak = columns_.margin < tolerances::kReal;
  const auto remains = [&](Index i, Index j) {
    const double entry = std::abs(columns_.value(i, j));
    return entry > kForgotten &&
           square(entry) > square(tolerances::kReal * kEpsilon) * columns_.terms(i, j);
  };
  // Errors along a weakly seen column pass with time, so they must not keep one from leading.
  const auto survives = [&](Index i, Index j) {
    return has_weak ? remains(i, j) : columns_.is_real(i, j);
  };
  // To lose a column is final, so one that its errors only hide is carried on as it is.
  const auto set_aside = [&](Index j) {
    for (Index i = x; i < end; ++i) {
      if (remains(i, j)) return j + 1;
    }
    columns_.swap(j, --first_lost_);
    return j;
  };
  for (Index kept = seen_; kept < first_lost_;) {
    Index best = -1, best_column = 0;
    double largest = kForgotten;
    for (Index j = kept; j < (triangularize ? columns_.count : kept + 1); ++j) {
      for (Index i = x; i < end; ++i) {
        const double size = std::abs(columns_.value(i, j));
        if (size > largest && survives(i, j)) largest = size, best = i, best_column = j;
      }
    }
    if (best < 0) {
      do kept = set_aside(kept);
      while (triangularize && kept < first_lost_);
      continue;
    }
    if (triangularize) {
      if (!columns_.is_real(best, best_column))
        columns_.refit_errors(best_column, best_column, best);
      columns_.concentrate(best, kept);
      for (Index j = 0; j <= kept; ++j) columns_.refit_errors(j, kept, best);
      leading_rows_.push_back(best);
    }
    if (largest > kHuge) {
      columns_.scale(kept, std::ldexp(1.0, -std::ilogb(largest) / 2));
      earlier_size_ = 0;
    }
    ++kept;
  }
}

void FreeColumns::trim(StepArray& array) {
  trim_gains_.setZero(rows_.end, std::ssize(leading_rows_));
  const auto leading = [&](Index k) { return columns_.value(leading_rows_[k], seen_ + k); };
  for (Index k = 0; k < std::ssize(leading_rows_); ++k) {
    if (std::abs(leading(k)) * kOvergrown < std::abs(leading(0))) break;
    const Index row = leading_rows_[k], height = rows_.end - rows_.x;
    auto gains = trim_gains_.col(k);
    gains.tail(height) = columns_.value.col(seen_ + k).segment(rows_.x, height) / leading(k);
    gains[row] = 0;
    array.eliminate(row, gains.data());
    const Index count = std::exchange(columns_.count, seen_);
    columns_.subtract_row(row, gains.data(), rows_.x, rows_.end);
    columns_.count = count;
    columns_.value.row(row).head(seen_).setZero();
    for (Matrix& sample : columns_.errors) sample.row(row).head(seen_).setZero();
    trimmed_.push_back(row);
  }
}

void FreeColumns::trim(double* state) const {
  for (Index k = 0; k < std::ssize(trimmed_); ++k) {
    const double along = std::exchange(state[trimmed_[k] - rows_.x], 0);
    for (Index i = 0; i < step_.states; ++i) state[i] -= along * trim_gains_(rows_.x + i, k);
  }
}

// A lowered margin shows entries g of z that are as faint as the readings r that were passed over.
// Had those been used, g would have added (g / r)^2 to the variance; it counts only if that
// matters.
void mark_undetermined(const TracedColumns& columns, Index first_column, Index first_row,
                       Index size, double* covariance) {
  const Index width = columns.count - first_column;
  if (width == 0) return;
  Vector variances(size);
  for (Index i = 0; i < size; ++i) variances[i] = covariance[i * size + i];
  const auto shows = [&](Index row, Index column) {
    const double entry = columns.value(row, column);
    if (std::abs(entry) <= kForgotten || !columns.is_real(row, column)) return false;
    return columns.exceeds_error(row, column, tolerances::kReal) ||
           square(entry) >
               square(tolerances::kUnnoticed) * columns.passed[column] * variances[row - first_row];
  };
  Index undetermined = 0;
  for (Index i = 0; i < size; ++i) {
    for (Index j = first_column; j < columns.count; ++j) {
      if (!shows(first_row + i, j)) continue;
      covariance[i * size + i] = kInfinity;
      ++undetermined;
      break;
    }
  }
  if (undetermined < 2) return;
  Matrix weights(size, width), products(size, size), terms(size, size);
  for (Index j = 0; j < width; ++j) {
    for (Index i = 0; i < size; ++i) {
      const Index row = first_row + i, column = first_column + j;
      weights(i, j) = shows(row, column) ? columns.value(row, column) : 0;
    }
  }
  symmetric_gemm(1, weights, Op::kPlain, weights, Op::kTransposed, 0, products);
  weights = weights.cwiseAbs();
  symmetric_gemm(1, weights, Op::kPlain, weights, Op::kTransposed, 0, terms);
  for (Index i = 0; i < size * size; ++i) {
    if (std::abs(products(i)) > tolerances::kSharedDirection * terms(i)) {
      covariance[i] = std::copysign(kInfinity, products(i));
    }
  }
}

// They would have raised the column's squared information by the share `lost`.
void mark_overstated(const TracedColumns& columns, Index column, double weight, Index first_row,
                     Index size, const double* covariance, bool* overstated) {
  const double lost = square(weight) * columns.passed[column];
  if (lost <= square(tolerances::kUnnoticed)) return;
  for (Index i = 0; i < size; ++i) {
    const double excess = square(weight * columns.value(first_row + i, column)) / (1 + 1 / lost);
    overstated[i] |= excess > square(tolerances::kUnnoticed) * covariance[i * size + i] &&
                     columns.is_real(first_row + i, column);
  }
}

}  // namespace obsfilt::recursion
