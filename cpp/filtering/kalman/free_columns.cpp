#include "filtering/kalman/free_columns.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "dense/product.hpp"
#include "filtering/jitter.hpp"

namespace obsfilt::recursion {
namespace {

using tolerances::kFoldedRounding;

constexpr double square(double value) { return value * value; }

// An unseen column is forgotten below the first size, and scaled down above the second. An entry
// below the third would soon be subnormal, and slow.
constexpr double kForgotten = 1e-100, kHuge = 1e60, kVanished = 1e-130;
// More growth than a polynomial has while the number of steps doubles.
constexpr double kOvergrown = 512;

double largest_unseen(const FreeState& state, Index states) {
  double largest = 0;
  for (Index j = 0; j < state.count(); ++j) {
    if (state.information(j) > 0) continue;
    largest = std::max(largest, state.columns.col(j).head(states).cwiseAbs().maxCoeff());
  }
  return largest;
}

// Rotates `column` into the triangular `factor` until its first `states` entries are zero.
void absorb(Matrix& factor, Index states, double* column, const double* variances) {
  for (Index i = 0; i < states; ++i) {
    const double entry = column[i], pivot = factor(i, i);
    if (square(entry) > (pivot == 0 ? square(tolerances::kCancelled) * variances[i] : 0)) {
      const double length = std::sqrt(square(pivot) + square(entry));
      const double c = pivot / length, s = entry / length;
      double* __restrict target = &factor(0, i);
      for (Index r = i; r < factor.rows(); ++r) {
        const double turned = c * target[r] + s * column[r];
        column[r] = c * column[r] - s * target[r];
        target[r] = turned;
      }
    }
    column[i] = 0;
  }
}

}  // namespace

FreeState::FreeState(const Matrix& directions, Index records)
    : columns(Matrix::Zero((1 + kSamples) * directions.rows() + kNotes, directions.cols())),
      fits(Matrix::Zero(directions.cols(), records)) {
  columns.topRows(directions.rows()) = directions;
}

double FreeState::log_determinant() const {
  double total = 0;
  for (Index j = 0; j < count(); ++j) {
    if (information(j) > 0) total += std::log(information(j)) + note(kLogScale, j);
  }
  return total;
}

bool FreeColumns::is_overgrown(const FreeState& state) const {
  return state.earlier_size > 0 && step_.number >= step_.states &&
         largest_unseen(state, step_.states) > kOvergrown * state.earlier_size;
}

void FreeColumns::load(const FreeState& state, Index added) {
  const Index n = step_.states;
  Index pending = 0;
  for (Index j = 0; j < state.count(); ++j) pending += state.information(j) > 0;
  columns_.reset(rows_.end + padded(step_.sensors + pending + added), state.count() + added);
  sources_.clear();
  predictors_.resize(step_.sensors, pending);
  scratch_.resize(rows_.end);
  has_prior_ = state.has_prior && pending > 0;
  overgrown_ = is_overgrown(state);
  earlier_size_ = state.earlier_size;
  if (overgrown_ || std::has_single_bit(static_cast<std::uint64_t>(step_.number))) {
    earlier_size_ = 0;
  }
  for (Index j = 0; j < state.count(); ++j) {
    columns_.append();
    const double* source = &state.columns(0, j);
    step_.multiply(source, &columns_.value(0, j));
    step_.multiply_squares(source, &columns_.terms(0, j));
    for (Matrix& sample : columns_.errors) step_.multiply(source += n, &sample(0, j));
    columns_.log_scales[j] = state.note(FreeState::kLogScale, j);
    columns_.priors[j] = state.note(FreeState::kPrior, j);
    if (rows_.end > rows_.past) {
      columns_.value(rows_.past + n + j, j) = columns_.terms(rows_.past + n + j, j) = 1;
    }
    const double information = state.information(j);
    if (information == 0) continue;
    predictors_.col(std::ssize(sources_)) = columns_.value.col(j).head(step_.sensors) / information;
    start_information(j, information, state.note(FreeState::kDoubt, j), j);
  }
}

void FreeColumns::add(const double* coefficients, const double* terms, double information,
                      Index past_row) {
  const Index j = columns_.append();
  std::copy_n(coefficients, rows_.past, &columns_.value(0, j));
  std::copy_n(terms, rows_.past, &columns_.terms(0, j));
  if (rows_.end > rows_.past) {
    columns_.value(rows_.past + past_row, j) = columns_.terms(rows_.past + past_row, j) = 1;
  }
  if (information == 0) return;
  has_prior_ = true;
  // What has become vague by growing has a mean that grows too, and whose rounding would remain.
  if (step_.number == 0) columns_.priors[j] = square(information);
  // With this doubt, the column is not safe until the readings say more than the prior.
  start_information(j, information, square(2 * kFoldedRounding * information), -1);
}

void FreeColumns::start_information(Index column, double information, double doubt, Index source) {
  const Index row = rows_.end + step_.sensors + std::ssize(sources_);
  columns_.value(row, column) = information;
  columns_.terms(row, column) = square(information);
  columns_.doubts[column] = doubt;
  sources_.push_back(source);
}

void FreeColumns::read(const double* y) {
  std::uint64_t seed = jitter_seed(step_.number);
  const Index sensors = step_.sensors;
  pivots_.setZero(sensors);
  fixed_ = 0;
  log_determinant_ = 0;
  trimmed_.clear();
  columns_.margin = tolerances::kReal;
  for (Index j = 0; j < columns_.count; ++j) columns_.add_rounding(0, sensors, j, seed);
  for (Index i = 0; i < sensors; ++i) {
    if (std::isnan(y[i])) continue;
    if (step_.variances[i] > 0) {
      const double weight = 1 / std::sqrt(step_.variances[i]);
      const Index row = rows_.end + i;
      for (Index j = 0; j < columns_.count; ++j) {
        columns_.value(row, j) = weight * columns_.value(i, j);
        columns_.terms(row, j) = weight * (weight * columns_.terms(i, j));
        for (Matrix& sample : columns_.errors) sample(row, j) = weight * sample(i, j);
      }
    } else {
      fix(i);
      if (fixes(i)) continue;
    }
    columns_.subtract_row(i, &step_.multipliers(0, i), round_down(i), rows_.end);
  }
  const Index end = rows_.end + sensors + std::ssize(sources_);
  seen_ = columns_.orthogonalize(rows_.end, end, pass_over_rounding(end));
  information_.resize(seen_);
  for (Index j = 0; j < seen_; ++j) {
    information_[j] = columns_.value.col(j).segment(rows_.end, end - rows_.end).norm();
    if (!(information_[j] < kInfinity)) step_.fail("overflows");
    for (Index i = rows_.end; i < end; ++i) columns_.doubts[j] += columns_.squared_error(i, j);
    if (has_prior_) check_prior(j);
    if (is_mostly_prior(information_[j], columns_.priors[j])) continue;
    // The unseen columns are uncertain along a weakly seen one, which must not hide them whole.
    const double margin = tolerances::kHidden * information_[j] / std::sqrt(columns_.doubts[j]);
    columns_.margin = std::clamp(margin, tolerances::kLeastReal, columns_.margin);
  }
  separate_unseen();
  // Last, since those rotations cancel too.
  for (Index j = 0; j < columns_.count; ++j) {
    columns_.drop_cancelled(rows_.x, rows_.end, j);
    columns_.add_rounding(rows_.x, rows_.z, j, seed);
  }
}

// The rounding in the readings of a column must not pass for more than its prior. So the rows
// of R that it would swamp are set aside, and such a column is read as if it were unseen. Gives the
// number of leading columns that this has separated from the rest.
Index FreeColumns::pass_over_rounding(Index end) {
  const Index first = rows_.end, earlier = first + step_.sensors;
  std::vector<Index> swamped;
  for (Index j = 0; j < columns_.count && end > earlier; ++j) {
    if (columns_.priors[j] == 0) continue;
    const double known = columns_.value.col(j).segment(earlier, end - earlier).norm();
    if (!is_mostly_prior(known, columns_.priors[j])) continue;
    double error = 0;
    for (Index i = first; i < earlier; ++i) error += columns_.squared_error(i, j);
    if (error <= square(tolerances::kSwamped * known)) continue;
    for (Index i = earlier; i < end; ++i) {
      if (columns_.value(i, j) != 0) swamped.push_back(i);
    }
  }
  if (swamped.empty()) return 0;
  // A sensor without noise has no variance that would cover what is passed over.
  for (Index i = 0; i < step_.sensors; ++i) {
    const bool exact = step_.model.row(i).tail(step_.plant.noises()).isZero(0);
    if (exact && !step_.model.row(i).head(step_.states).isZero(0)) return 0;
  }
  std::sort(swamped.rbegin(), swamped.rend());
  swamped.erase(std::unique(swamped.begin(), swamped.end()), swamped.end());
  for (const Index row : swamped) columns_.swap_rows(row, --end);
  const Index seen = columns_.orthogonalize(first, end, 0);
  for (Index j = seen; j < columns_.count; ++j) columns_.clear(first, end, j);
  for (auto row = swamped.rbegin(); row != swamped.rend(); ++row) columns_.swap_rows(*row, end++);
  return seen;
}

// Refuses such rounding where it could not be passed over.
void FreeColumns::check_prior(Index column) const {
  double error = 0;
  for (Index i = rows_.end; i < rows_.end + step_.sensors; ++i) {
    for (const Matrix& sample : columns_.errors) error += square(sample(i, column));
  }
  if (error > square(tolerances::kSwamped * information_[column])) step_.fail("swamps a reading");
}

void FreeColumns::fix(Index sensor) {
  if (!columns_.concentrate(sensor, 0)) return;
  const double pivot = pivots_[sensor] = columns_.value(sensor, 0);
  if (fixed_++ == 0) gains_.resize(columns_.height, step_.sensors);
  log_determinant_ += std::log(std::abs(pivot)) + columns_.log_scales[0];
  columns_.drop_cancelled(sensor + 1, columns_.height, 0);
  gains_.col(sensor) = columns_.value.col(0).head(columns_.height) / pivot;
  gains_.col(sensor).head(sensor + 1).setZero();
  step_.multipliers.col(sensor) = gains_.col(sensor).head(rows_.end);
  columns_.swap(0, --columns_.count);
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
  const bool triangularize = overgrown_ || step_.number % period == period - 1;
  // To lose a column is final, so the errors along a weakly seen one, which pass, must not do it.
  const auto survives = [&](Index i, Index j) {
    if (columns_.margin == tolerances::kReal) return columns_.is_real(i, j);
    return square(columns_.value(i, j)) >
           square(tolerances::kReal * kEpsilon) * columns_.terms(i, j);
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
      triangularize ? void(first_lost_ = kept) : columns_.swap(kept, --first_lost_);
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

bool FreeColumns::reaches(Index row) const {
  for (Index j = 0; j < columns_.count; ++j) {
    if (columns_.is_real(row, j)) return true;
  }
  return false;
}

// A column is safe if it changes no deviation by much. Failing that it must be known to many
// digits, and must not swamp the next readings.
bool FreeColumns::is_safe(Index column) const {
  const Index n = step_.states;
  const double information = information_[column];
  const auto spread =
      (columns_.value.col(column).segment(rows_.x, n).array() / information).square();
  if (!(spread < kLargestVariance).all()) step_.fail("overflows");
  const auto bound = square(tolerances::kComparable) * variances_.head(n).array() + kLeastVariance;
  if ((spread <= bound).all()) return true;
  if (columns_.doubts[column] > square(kFoldedRounding * information)) return false;
  for (Index i = 0; i < step_.sensors; ++i) {
    if (step_.variances[i] == 0) continue;
    const double terms = (step_.model.row(i).head(n).transpose().array().square() * spread).sum();
    if (terms > square(kFoldedRounding / kEpsilon) * step_.variances[i]) return false;
  }
  return true;
}

void FreeColumns::fold(Matrix& factor) {
  const Index n = step_.states;
  kept_.clear();
  folded_.clear();
  if (seen_ > 0) {
    variances_.resize(padded(n));
    sum_squares(panel(factor, 0, padded(n), 0, n), variances_.data());
  }
  for (Index j = 0; j < first_lost_; ++j) (j < seen_ && is_safe(j) ? folded_ : kept_).push_back(j);
  if (folded_.empty()) return;
  remainders_.resize(factor.rows(), std::ssize(folded_));
  for (Index k = 0; k < std::ssize(folded_); ++k) {
    const Index j = folded_[k];
    log_determinant_ += std::log(information_[j]) + columns_.log_scales[j];
    remainders_.col(k) = columns_.value.col(j).segment(rows_.x, factor.rows()) / information_[j];
    variances_ += remainders_.col(k).head(padded(n)).cwiseAbs2();
  }
  for (Index k = 0; k < std::ssize(folded_); ++k) {
    absorb(factor, n, &remainders_(0, k), variances_.data());
  }
}

void FreeColumns::store(FreeState& next) const {
  const Index n = step_.states, count = std::ssize(kept_);
  next.columns.resize(next.columns.rows(), count);
  next.fits.resize(count, next.fits.cols());
  for (Index k = 0; k < count; ++k) {
    const Index j = kept_[k];
    double* target = &next.columns(0, k);
    const auto copy = [&](const Matrix& source) {
      const double* entries = &source(rows_.x, j);
      for (Index i = 0; i < n; ++i) target[i] = std::abs(entries[i]) < kVanished ? 0 : entries[i];
      target += n;
    };
    copy(columns_.value);
    for (const Matrix& sample : columns_.errors) copy(sample);
    target[FreeState::kInformation] = j < seen_ ? information_[j] : 0;
    target[FreeState::kDoubt] = columns_.doubts[j];
    target[FreeState::kPrior] = columns_.priors[j];
    target[FreeState::kLogScale] = columns_.log_scales[j];
  }
  next.has_prior = has_prior_;
  next.earlier_size = earlier_size_ > 0 ? earlier_size_ : largest_unseen(next, n);
}

void FreeColumns::adjust_innovations(const double* fits, double* innovations) const {
  for (Index k = 0; k < predictors_.cols(); ++k) {
    for (Index i = 0; i < step_.sensors; ++i)
      innovations[i] -= predictors_(i, k) * fits[sources_[k]];
  }
}

double FreeColumns::correct(const double* y, const double* fits, double* means, double* next_fits,
                            bool filtering) {
  const Index sensors = step_.sensors, size = columns_.height - rows_.end;
  residuals_.setZero(size);
  for (Index k = 0; k < std::ssize(sources_); ++k) {
    if (sources_[k] >= 0) residuals_[sensors + k] = fits[sources_[k]];
  }
  for (Index i = 0; i < sensors; ++i) {
    const double innovation = y[i] - means[i];
    if (step_.variances[i] > 0) residuals_[i] = innovation / std::sqrt(step_.variances[i]);
    if (fixes(i)) subtract_scaled(residuals_.data(), innovation, &gains_(rows_.end, i), size);
  }
  for (Index k = 0; k < std::ssize(trimmed_); ++k) {
    const double along = std::exchange(means[trimmed_[k]], 0);
    subtract_scaled(means + rows_.x, along, &trim_gains_(rows_.x, k), rows_.end - rows_.x);
  }
  auto folded = folded_.begin();
  for (Index j = 0; j < seen_; ++j) {
    const double* column = &columns_.value(0, j);
    double fit = 0;
    for (Index i = 0; i < size; ++i) fit += column[rows_.end + i] / information_[j] * residuals_[i];
    const double estimate = fit / information_[j];
    subtract_scaled(residuals_.data(), estimate, column + rows_.end, size);
    if (folded != folded_.end() && *folded == j) {
      ++folded;
      subtract_scaled(means + rows_.x, -estimate, column + rows_.x, rows_.end - rows_.x);
    } else if (filtering) {
      *next_fits++ = fit;
      subtract_scaled(means + rows_.z, -estimate, column + rows_.z, rows_.past - rows_.z);
    }
  }
  if (filtering) std::fill_n(next_fits, first_lost_ - seen_, 0.0);
  return residuals_.squaredNorm();
}

void FreeColumns::complete_covariance(double* covariance) {
  const Index size = step_.targets;
  for (Index j = 0; j < seen_; ++j) {
    add_spread(columns_, j, 1 / information_[j],
               is_mostly_prior(information_[j], columns_.priors[j]), rows_.z, scratch_.head(size),
               covariance);
  }
  mark_undetermined(columns_, seen_, rows_.z, size, covariance);
}

void add_spread(const TracedColumns& columns, Index column, double weight, bool only_real,
                Index first_row, Eigen::Ref<Vector> spread, double* covariance) {
  const Index size = spread.size();
  spread = weight * columns.value.col(column).segment(first_row, size);
  for (Index i = 0; only_real && i < size; ++i) {
    if (!columns.is_real(first_row + i, column)) spread[i] = 0;
  }
  const double* __restrict entries = spread.data();
  for (Index i = 0; i < size; ++i) {
    for (Index k = 0; k < size; ++k) covariance[i * size + k] += entries[i] * entries[k];
  }
}

void mark_undetermined(const TracedColumns& columns, Index first_column, Index first_row,
                       Index size, double* covariance) {
  const Index width = columns.count - first_column;
  Index undetermined = 0;
  for (Index i = 0; i < size; ++i) {
    for (Index j = first_column; j < columns.count; ++j) {
      if (!columns.is_real(first_row + i, j)) continue;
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
      weights(i, j) = columns.is_real(row, column) ? columns.value(row, column) : 0;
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

}  // namespace obsfilt::recursion
