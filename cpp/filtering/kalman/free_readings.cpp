// What one row of readings says of the free columns, and which part of that is only rounding.
#include <algorithm>
#include <cmath>

#include "filtering/jitter.hpp"
#include "filtering/kalman/free_columns.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

bool has_exact_sensor(const Step& step) {
  for (Index i = 0; i < step.sensors; ++i) {
    const bool exact = step.model.row(i).tail(step.plant.noises()).isZero(0);
    if (exact && !step.model.row(i).head(step.states).isZero(0)) return true;
  }
  return false;
}

}  // namespace

// The unseen columns are uncertain along a weakly seen one, which must not hide them whole.
void FreeColumns::lower_margin(double information, double doubt) {
  const double margin = tolerances::kHidden * information / std::sqrt(doubt);
  columns_.margin = std::clamp(margin, tolerances::kLeastReal, columns_.margin);
}

void FreeColumns::read(const double* y) {
  start_reading();
  for (Index i = 0; i < step_.sensors; ++i) {
    if (!std::isnan(y[i]) && (step_.variances[i] > 0 || !fix(i))) follow(i);
  }
  finish_reading();
}

void FreeColumns::start_reading() {
  seed_ = jitter_seed(step_.number);
  pivots_.setZero(step_.sensors);
  fixed_ = 0;
  log_determinant_ = 0;
  trimmed_.clear();
  if (!has_inputs_) add_rounding(0, step_.sensors);
}

// An input often reaches a sensor's row only through the sensors before it, so with inputs a row's
// rounding is sampled when its turn comes.
void FreeColumns::add_rounding(Index first_sensor, Index end_sensor) {
  for (Index j = 0; j < columns_.count; ++j) {
    columns_.add_rounding(first_sensor, end_sensor, j, seed_);
  }
}

void FreeColumns::follow(Index sensor) {
  if (step_.variances[sensor] > 0) {
    if (has_inputs_) add_rounding(sensor, sensor + 1);
    const double weight = 1 / std::sqrt(step_.variances[sensor]);
    const Index row = rows_.end + sensor;
    for (Index j = 0; j < columns_.count; ++j) {
      columns_.value(row, j) = weight * columns_.value(sensor, j);
      columns_.terms(row, j) = weight * (weight * columns_.terms(sensor, j));
      for (Matrix& sample : columns_.errors) sample(row, j) = weight * sample(sensor, j);
    }
  }
  columns_.subtract_row(sensor, &step_.multipliers(0, sensor), round_down(sensor), rows_.end);
}

void FreeColumns::finish_reading() {
  const Index end = rows_.end + step_.sensors + std::ssize(sources_);
  const Index separated = pass_over_rounding(end);
  // The usual margin would make that rounding hide the priors themselves.
  if (is_rounding_slight_) columns_.margin = tolerances::kSlightMargin;
  seen_ = columns_.orthogonalize(rows_.end, end, separated);
  columns_.margin = tolerances::kReal;
  for (Index j = seen_; j < columns_.count; ++j) {
    columns_.passed[j] += columns_.squared_norm(rows_.end, end, j);
  }
  information_.resize(seen_);
  for (Index j = 0; j < seen_; ++j) {
    information_[j] = columns_.value.col(j).segment(rows_.end, end - rows_.end).norm();
    if (!(information_[j] < kInfinity)) step_.fail(Step::kOverflow);
    columns_.doubts[j] += columns_.squared_error(rows_.end, end, j);
    if (has_prior_) check_prior(j);
    lower_margin(information_[j], columns_.doubts[j]);
  }
  if (has_inputs_) forget_faded();
  separate_unseen();
  // Last, since those rotations cancel too.
  for (Index j = 0; j < columns_.count; ++j) {
    columns_.drop_cancelled(rows_.x, rows_.end, j);
    columns_.add_rounding(rows_.x, rows_.z, j, seed_);
  }
}

// The rounding in the readings of a column must not pass for more than its prior. So the rows
// of R that it would swamp are set aside, and such a column is read as if it were unseen. But where
// all rounding is slight beside the priors, a real reading does less harm used than passed over,
// and the row is left whole. Gives the number of leading columns that are separated from the rest.
Index FreeColumns::pass_over_rounding(Index end) {
  is_rounding_slight_ = false;
  // A sensor without noise has no variance that would cover what is passed over.
  if (!has_prior_ || has_exact_sensor(step_)) return 0;
  const Index first = rows_.end, earlier = first + step_.sensors;
  std::vector<Index> swamped;
  bool shows = false, is_gross = false;
  for (Index j = 0; j < columns_.count; ++j) {
    const double known = std::sqrt(columns_.squared_norm(earlier, end, j));
    const double error = std::sqrt(columns_.squared_error(first, earlier, j));
    shows |= tolerances::kReal * error > known;
    if (error <= tolerances::kSwamped * known) continue;
    is_gross |= error > tolerances::kSlight * std::sqrt(columns_.priors[j]);
    if (!is_mostly_prior(known, columns_.priors[j])) continue;
    for (Index i = earlier; i < end; ++i) {
      if (columns_.value(i, j) != 0) swamped.push_back(i);
    }
  }
  is_rounding_slight_ = shows && !is_gross;
  if (swamped.empty()) return 0;
  if (is_rounding_slight_) whole_ = columns_;
  std::sort(swamped.rbegin(), swamped.rend());
  swamped.erase(std::unique(swamped.begin(), swamped.end()), swamped.end());
  for (const Index row : swamped) columns_.swap_rows(row, --end);
  const Index seen = columns_.orthogonalize(first, end, 0);
  for (Index j = seen; j < columns_.count; ++j) {
    const double reading = columns_.squared_norm(first, end, j);
    const double error = columns_.squared_error(first, end, j);
    if (is_rounding_slight_ && reading > square(tolerances::kSlightMargin) * error) {
      std::swap(columns_, whole_);
      return 0;
    }
    if (columns_.priors[j] == 0 || reading > square(tolerances::kLikelyReal) * error) {
      columns_.passed[j] += reading;
    }
    columns_.clear(first, end, j);
  }
  for (auto row = swamped.rbegin(); row != swamped.rend(); ++row) columns_.swap_rows(*row, end++);
  return seen;
}

// Refuses such rounding where it could not be passed over.
void FreeColumns::check_prior(Index column) const {
  double error = 0;
  for (Index i = rows_.end; i < rows_.end + step_.sensors; ++i) {
    for (const Matrix& sample : columns_.errors) error += square(sample(i, column));
  }
  const double share =
      is_rounding_slight_ ? tolerances::kSlight * tolerances::kSlightMargin : tolerances::kSwamped;
  if (error <= square(share * information_[column])) return;
  step_.fail(columns_.priors[column] > 0 ? Step::kVaguePrior : Step::kSwampedReading);
}

bool FreeColumns::fix(Index sensor) {
  if (has_inputs_) add_rounding(sensor, sensor + 1);
  if (!columns_.concentrate(sensor, 0)) return false;
  const double pivot = pivots_[sensor] = columns_.value(sensor, 0);
  if (fixed_++ == 0) gains_.resize(columns_.height, step_.sensors);
  log_determinant_ += std::log(std::abs(pivot)) + columns_.log_scales[0];
  columns_.drop_cancelled(sensor + 1, columns_.height, 0);
  gains_.col(sensor) = columns_.value.col(0).head(columns_.height) / pivot;
  gains_.col(sensor).head(sensor + 1).setZero();
  step_.multipliers.col(sensor) = gains_.col(sensor).head(rows_.end);
  columns_.swap(0, --columns_.count);
  return true;
}

}  // namespace obsfilt::recursion
