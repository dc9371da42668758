#include "filtering/kalman/forward_pass.hpp"

#include <numbers>
#include <utility>

namespace obsfilt::recursion {
namespace {

// Whether the recursion has reached its fixed point, to the rounding of each row.
bool is_unchanged(const Matrix& factor, const Matrix& next) {
  for (Index i = 0; i < factor.cols(); ++i) {
    double change = 0, size = 0;
    for (Index j = 0; j <= i; ++j) {
      change += std::abs(next(i, j) - factor(i, j));
      size += std::abs(factor(i, j));
    }
    if (change > 32 * kEpsilon * size) return false;
  }
  return true;
}

}  // namespace

ForwardPass::ForwardPass(StepMatrices& matrices, const Group& group, Belief& belief, bool estimates)
    : group_(group),
      belief_(belief),
      states_(matrices.plant().states()),
      sensors_(matrices.plant().sensors()),
      targets_(matrices.plant().targets()),
      equations_(matrices.model().equations),
      gate_(matrices.model().gate),
      estimates_(estimates),
      step_(matrices, 0),
      cholesky_(step_),
      sparse_(step_),
      probe_(step_, belief),
      rows_(step_.rows),
      next_factor_(belief.factor),
      next_free_(belief.free),
      ordinary_covariance_(targets_ * targets_),
      settled_readings_(sensors_),
      squares_(Vector::Zero(group.count)) {
  restart();
}

void ForwardPass::restart() {
  settled_ = false;
  free_log_determinant_ = -belief_.free.log_determinant();
}

bool ForwardPass::advance(Index row) {
  may_settle_ = !step_.load_after(belief_, row);
  settled_ &= may_settle_;
  if (gate_ < kInfinity) screen(row);
  const Index area = targets_ * targets_;
  const double* y = group_.readings(step_, 0, row);
  double* covariance =
      estimates_ && group_.covariances != nullptr ? group_.covariances + row * area : nullptr;
  has_free_ = step_.has_free(belief_);
  released_ = false;
  const bool trims = has_free_ && step_.free.is_overgrown(belief_.free);
  if (!settled_ || trims || !has_same_gaps(y)) {
    update_covariance(y, covariance, trims);
  } else if (has_free_) {
    step_.observe_free(belief_, y);
  } else if (covariance != last_covariance_) {
    std::copy_n(last_covariance_, area, covariance);
  }
  last_covariance_ = covariance;
  if (group_.all.standardized != nullptr) write_prediction(row);
  if (has_free_) fold(covariance, row);
  if (!settled_) belief_.factor.swap(next_factor_);
  for (Index i = 0; i < sensors_; ++i) {
    if (step_.variances[i] == 0) continue;
    ++readings_;
    log_determinant_.add(step_.variances[i]);
  }
  for (Index record = 0; record < group_.count; ++record) update_mean(record, row);
  if (has_free_) std::swap(belief_.free, next_free_);
  ++belief_.step;
  return released_;
}

void ForwardPass::write_likelihoods() {
  const double pending = belief_.free.log_determinant();
  const double shared = readings_ * std::log(2 * std::numbers::pi) + log_determinant_.total() +
                        2 * (free_log_determinant_ + pending);
  for (Index record = 0; record < group_.count; ++record) {
    const bool possible = group_.all.contradictions[group_.first + record] < 0;
    group_.all.log_likelihoods[group_.first + record] =
        possible ? 0 - (shared + squares_[record]) / 2 : -kInfinity;
    squares_[record] = 0;
  }
  free_log_determinant_ = -pending;
  readings_ = 0;
  log_determinant_ = {};
}

inline bool ForwardPass::has_same_gaps(const double* y) const {
  for (Index i = 0; i < sensors_; ++i) {
    if (std::isnan(y[i]) != std::isnan(settled_readings_[i])) return false;
  }
  return true;
}

// Only the careful step finds the gains with which such a reading damps rounding.
inline bool ForwardPass::has_exact_reading(const double* y) const {
  for (Index i = 0; i < sensors_; ++i) {
    if (step_.variances[i] > 0 || std::isnan(y[i])) continue;
    if (!step_.model.row(i).head(states_).isZero(0)) return true;
  }
  return false;
}

inline bool ForwardPass::update_quickly(const double* y, double* covariance,
                                        bool& well_conditioned) {
  // The smoother could not repeat a sparse step whose factor is singular, and so not unique.
  const bool sparse = step_.is_sparse() && estimates_;
  // With many noises the rotations fill the array, and products are faster.
  if ((!sparse || 8 * step_.plant.noises() > states_) &&
      cholesky_.run(belief_.factor, y, kInfinity, covariance, next_factor_)) {
    return !has_exact_reading(y);
  }
  if (!sparse || !sparse_.run(belief_.factor, y, covariance, next_factor_)) return false;
  well_conditioned = sparse_.is_well_conditioned();
  return true;
}

void ForwardPass::update_carefully(const double* y, double* covariance) {
  released_ = step_.observe(belief_, y, true);
  if (released_ && !std::exchange(has_free_, true)) covariance = ordinary_covariance_.data();
  if (estimates_) step_.array.covariance(covariance);
  step_.array.compress(rows_.x, states_, next_factor_);
  drift_is_due_ = step_.plant.unknowns() > 0;
  if (!drift_is_due_) step_.array.carry_drift(next_factor_, belief_.drift);
}

inline void ForwardPass::update_covariance(const double* y, double* covariance, bool trims) {
  // z has a say in the choice of method, which must be the same in every group.
  if (estimates_ && (has_free_ || covariance == nullptr)) covariance = ordinary_covariance_.data();
  // The smoother repeats the careful step, and must find the same free columns to the last bit.
  // That step also finds whether the start is vague.
  const bool may_be_fast = step_.number > 0 && (!has_free_ || (estimates_ && !trims));
  bool well_conditioned = true;
  const bool fast = may_be_fast && update_quickly(y, covariance, well_conditioned);
  if (!fast) {
    update_carefully(y, covariance);
  } else if (has_free_) {
    step_.observe_free(belief_, y);
  }
  probe_.wake_if_needed(fast && well_conditioned, next_factor_);
  // A settled factor is kept as it is, so reusing the gains gives the bits of recomputing them.
  settled_ = may_settle_ && !released_ && (fast || belief_.drift.size() == 0) &&
             is_unchanged(belief_.factor, next_factor_);
  if (settled_) std::copy_n(y, sensors_, settled_readings_.data());
}

void ForwardPass::fold(double* covariance, Index row) {
  FreeColumns& free = step_.free;
  free.fold(next_factor_);
  free.store(next_free_);
  if (free.has_changed_factor() || next_free_.count() == 0) settled_ = false;
  if (std::exchange(drift_is_due_, false)) carry_drift();
  readings_ += free.fixed();
  free_log_determinant_ += free.log_determinant();
  if (covariance == nullptr) return;
  std::copy_n(ordinary_covariance_.data(), targets_ * targets_, covariance);
  free.complete_covariance(covariance, group_.overstated(step_, row));
}

// With unknown inputs the folding is part of every step's loop, which rounding goes through too.
void ForwardPass::carry_drift() {
  DriftArray& drift = step_.array.drift();
  for (Index j = 0; drift.is_tracked() && j < states_; ++j) step_.fold_error(drift.column(j));
  step_.array.carry_drift(next_factor_, belief_.drift);
  if (belief_.drift.size() > 0) settled_ = false;
}

[[gnu::always_inline]] inline void ForwardPass::update_mean(Index record, Index row) {
  double* state = belief_.means.data() + record * states_;
  const double *y = group_.readings(step_, record, row), *means = step_.means.data();
  const Index offset = group_.offset(record, row);
  const double* u = group_.inputs(step_, record, row);
  step_.predict(state, u);
  double* innovations = group_.all.innovations + offset * sensors_;
  double* peaks = belief_.peaks.data() + record * belief_.peaks.rows();
  for (Index i = 0; i < sensors_; ++i) {
    innovations[i] = y[i] - means[i];
    peaks[i] = std::max(peaks[i], std::abs(y[i]));
  }
  for (Index i = 0; i < states_; ++i)
    peaks[sensors_ + i] = std::max(peaks[sensors_ + i], std::abs(state[i]));
  if (probe_.is_awake()) probe_.advance(record, y, u, has_free_);
  double squares = 0;
  for (Index i = 0; i < sensors_; ++i) {
    const double variance = step_.variances[i], innovation = y[i] - means[i];
    if (variance > 0) {
      squares += innovation * (innovation / variance);
      step_.correct(i, innovation);
    } else if (!std::isnan(y[i]) && check_reading(record, row, i)) {
      step_.correct(i, innovation);
    }
  }
  if (has_free_) {
    const double* fits = belief_.free.fits_of(record);
    step_.free.adjust_innovations(fits, innovations);
    squares = step_.free.correct(y, fits, step_.means.data(), next_free_.fits_of(record), true);
  }
  squares_[record] += squares;
  for (Index i = 0; i < states_; ++i) state[i] = means[rows_.x + i];
  if (!estimates_ || group_.all.estimates == nullptr) return;
  double* estimate = group_.all.estimates + offset * targets_;
  for (Index i = 0; i < targets_; ++i) estimate[i] = means[rows_.z + i];
}

// A reading without variance must equal its prediction, unless the sensor's rows are all zero,
// which is how a time-varying plant marks a gap. Gives whether it does.
[[gnu::cold]] bool ForwardPass::check_reading(Index record, Index row, Index sensor) {
  if (has_free_ && step_.free.fixes(sensor)) return true;
  const Matrix& model = step_.model;
  const double *y = group_.readings(step_, record, row), *means = step_.means.data();
  const auto peaks = belief_.peaks.col(record);
  double size = peaks[sensor];
  for (Index j = 0; j < states_; ++j) size += std::abs(model(sensor, j)) * peaks[sensors_ + j];
  if (probe_.is_awake()) size += probe_.terms(record, sensor);
  for (Index i = 0; i < sensor; ++i) {
    if (step_.variances[i] > 0) size += std::abs(step_.multipliers(sensor, i)) * peaks[i];
  }
  const double miss = std::abs(y[sensor] - means[sensor]);
  if (miss <= tolerances::kContradiction * size) return true;
  if (probe_.is_awake()) probe_.check_miss(sensor, miss);
  Index& first = group_.all.contradictions[group_.first + record];
  if (first < 0 && (model.row(sensor).array() != 0).any()) first = row * sensors_ + sensor;
  return false;
}

Prediction& ForwardPass::prediction() {
  return prediction_ ? *prediction_ : prediction_.emplace(step_, equations_);
}

// A gate makes the gaps differ, so the group is a single record.
void ForwardPass::screen(Index row) {
  double* y = group_.readings(step_, 0, row);
  prediction().form(belief_);
  prediction().compare(belief_, 0, y, group_.inputs(step_, 0, row));
  prediction().screen(y, gate_);
}

void ForwardPass::standardize(const Belief& before, Index record, Index row, double* out) {
  if (record == 0) prediction().form(before);
  prediction().compare(before, record, group_.readings(step_, record, row),
                       group_.inputs(step_, record, row));
  prediction().standardize(out, has_free_);
}

void ForwardPass::write_prediction(Index row) {
  for (Index record = 0; record < group_.count; ++record) {
    standardize(belief_, record, row,
                group_.all.standardized + group_.offset(record, row) * sensors_);
  }
  if (group_.innovation_covariances == nullptr) return;
  prediction().covariance(group_.innovation_covariances + row * sensors_ * sensors_);
}

}  // namespace obsfilt::recursion
