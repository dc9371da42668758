#include "filtering/kalman/free_columns.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

using tolerances::kFoldedRounding;

// An entry below this would soon be subnormal, and slow.
constexpr double kVanished = 1e-130;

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
    : columns(Matrix::Zero((2 + kSamples) * directions.rows() + kNotes, directions.cols())),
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

void FreeColumns::load(const FreeState& state, Index added) {
  const Index n = step_.states;
  Index pending = 0;
  for (Index j = 0; j < state.count(); ++j) pending += state.information(j) > 0;
  unseen_before_ = state.count() - pending;
  columns_.reset(rows_.end + padded(step_.sensors + pending + added), state.count() + added);
  sources_.clear();
  columns_.margin = tolerances::kReal;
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
    if (has_inputs_) std::copy_n(source + n, n, &columns_.peaks(rows_.x, j));
    columns_.log_scales[j] = state.note(FreeState::kLogScale, j);
    columns_.passed[j] = state.note(FreeState::kPassed, j);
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
  if (rows_.end > rows_.past && past_row >= 0) {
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

bool FreeColumns::reaches(Index row) const {
  for (Index j = 0; j < columns_.count; ++j) {
    if (columns_.is_real(row, j)) return true;
  }
  return false;
}

// The most that a seen column adds to the variance of a sensor over so many steps, relative to the
// ordinary variance. Missing sensors count, since they will be back.
double FreeColumns::largest_share(Index column, Index steps) {
  const Index n = step_.states;
  ahead_ = columns_.value.col(column).segment(rows_.x, n) / information_[column];
  double largest = 0;
  for (Index k = 0; k < steps; ++k) {
    for (Index i = 0; i < step_.sensors; ++i) {
      double added = 0, ordinary = 0;
      for (Index j = step_.model.cols() - step_.plant.noises(); j < step_.model.cols(); ++j) {
        ordinary += square(step_.model(i, j));
      }
      for (Index j = 0; j < n; ++j) {
        added += square(step_.model(i, j) * ahead_[j]);
        ordinary += square(step_.model(i, j)) * variances_[j];
      }
      if (ordinary > 0) largest = std::max(largest, added / ordinary);
    }
    step_.multiply(ahead_.data(), scratch_.data());
    std::copy_n(&scratch_[rows_.x], n, ahead_.data());
  }
  return largest;
}

// A column is safe if it changes no deviation by much. Failing that it must be known to many
// digits, and must not swamp the next readings. An input may take up to n steps to reach those,
// and since inputs must not pile up, less is asked of them once they are many.
bool FreeColumns::is_safe(Index column) {
  const Index n = step_.states;
  const double information = information_[column];
  const auto spread =
      (columns_.value.col(column).segment(rows_.x, n).array() / information).square();
  if (!(spread < tolerances::kLargestVariance).all()) step_.fail(Step::kOverflow);
  const auto bound =
      square(tolerances::kComparable) * variances_.head(n).array() + tolerances::kLeastVariance;
  if ((spread <= bound).all()) return true;
  if (const Index many = 2 * (n + step_.plant.unknowns()); has_inputs_ && seen_ > many) {
    return seen_ > 2 * many || largest_share(column, n) < tolerances::kVague;
  }
  if (columns_.doubts[column] > square(kFoldedRounding * information)) return false;
  if (has_inputs_) return largest_share(column, n) <= square(kFoldedRounding / kEpsilon);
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

void FreeColumns::store(FreeState& next) {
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
    std::fill_n(target, n, 0.0);
    if (has_inputs_ && j >= seen_) std::copy_n(&columns_.peaks(rows_.x, j), n, target);
    target += n;
    if (has_inputs_ && j < seen_ && largest_share(j, 1) > square(tolerances::kUninformed)) {
      log_determinant_ += std::log(information_[j]) + columns_.log_scales[j];
      std::fill_n(target, FreeState::kNotes, 0.0);
      continue;
    }
    target[FreeState::kInformation] = j < seen_ ? information_[j] : 0;
    target[FreeState::kDoubt] = columns_.doubts[j];
    target[FreeState::kPassed] = columns_.passed[j];
    target[FreeState::kPrior] = columns_.priors[j];
    target[FreeState::kLogScale] = columns_.log_scales[j];
  }
  next.has_prior = has_prior_;
  next.earlier_size = earlier_size_ > 0 ? earlier_size_ : next.largest_unseen(n);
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
  for (Index k = 0; fits != nullptr && k < std::ssize(sources_); ++k) {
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

void FreeColumns::complete_covariance(double* covariance, bool* overstated) {
  const Index size = step_.targets;
  for (Index j = 0; j < seen_; ++j) {
    add_spread(columns_, j, 1 / information_[j],
               is_mostly_prior(information_[j], columns_.priors[j]), rows_.z, scratch_.head(size),
               covariance);
  }
  mark_undetermined(columns_, seen_, rows_.z, size, covariance);
  for (Index j = 0; j < seen_; ++j) {
    if (columns_.priors[j] == 0) continue;
    mark_overstated(columns_, j, 1 / information_[j], rows_.z, size, covariance, overstated);
  }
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

}  // namespace obsfilt::recursion
