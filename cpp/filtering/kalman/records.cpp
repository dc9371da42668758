#include "filtering/kalman/records.hpp"

#include <numbers>
#include <utility>

#include "filtering/cholesky_step.hpp"
#include "filtering/kalman/probe.hpp"
#include "filtering/kalman/smoother.hpp"
#include "filtering/kalman/sparse_step.hpp"

namespace obsfilt::recursion {
namespace {

// Records that share one run of the covariance recursion.
constexpr Index kGroupSize = 32;

// A sum of logarithms that takes few of them.
class LogSum {
 public:
  void add(double value) {
    const double product = product_ * value;
    if (product > 1e-200 && product < 1e200) {
      product_ = product;
    } else {
      sum_ += std::log(product_) + std::log(value);
      product_ = 1;
    }
  }
  double total() const { return sum_ + std::log(product_); }

 private:
  double sum_ = 0, product_ = 1;
};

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

class ForwardPass {
 public:
  ForwardPass(const VaryingPlant& plant, const Group& group, Belief& belief, bool estimates)
      : group_(group),
        belief_(belief),
        states_(plant.states()),
        sensors_(plant.sensors()),
        targets_(plant.targets()),
        constant_(!plant.varies()),
        estimates_(estimates),
        step_(plant, 0),
        cholesky_(step_),
        sparse_(step_),
        probe_(step_, belief),
        rows_(step_.rows),
        next_factor_(belief.factor),
        next_free_(belief.free),
        ordinary_covariance_(targets_ * targets_),
        free_log_determinant_(-belief.free.log_determinant()),
        squares_(Vector::Zero(group.count)) {}

  // Gives whether the factor was released.
  bool advance(Index row) {
    step_.load_after(belief_);
    const Index area = targets_ * targets_;
    const double* y = group_.readings(step_, 0, row);
    double* covariance =
        estimates_ && group_.covariances != nullptr ? group_.covariances + row * area : nullptr;
    has_free_ = belief_.free.count() > 0;
    released_ = false;
    const bool trims = has_free_ && step_.free.is_overgrown(belief_.free);
    if (!settled_ || trims || !has_same_gaps(y)) {
      update_covariance(y, covariance, trims);
    } else if (has_free_) {
      step_.observe_free(belief_, y, false);
    } else if (covariance != nullptr) {
      std::copy_n(covariance - area, area, covariance);
    }
    if (has_free_) fold(covariance, row);
    if (!settled_) belief_.factor.swap(next_factor_);
    add_log_determinant();
    for (Index record = 0; record < group_.count; ++record) update_mean(record, row);
    if (has_free_) std::swap(belief_.free, next_free_);
    ++belief_.step;
    return released_;
  }

  void write_likelihoods() const {
    const double shared = readings_ * std::log(2 * std::numbers::pi) + log_determinant_.total() +
                          2 * (free_log_determinant_ + belief_.free.log_determinant());
    for (Index record = 0; record < group_.count; ++record) {
      const bool possible = group_.all.contradictions[group_.first + record] < 0;
      group_.all.log_likelihoods[group_.first + record] =
          possible ? 0 - (shared + squares_[record]) / 2 : -kInfinity;
    }
  }

 private:
  bool has_same_gaps(const double* y) const {
    for (Index i = 0; i < sensors_; ++i) {
      if (std::isnan(y[i]) != std::isnan(y[i - sensors_])) return false;
    }
    return true;
  }

  // Only the careful step finds the gains with which such a reading damps rounding.
  bool has_exact_reading(const double* y) const {
    for (Index i = 0; i < sensors_; ++i) {
      if (step_.variances[i] > 0 || std::isnan(y[i])) continue;
      if (!step_.model.row(i).head(states_).isZero(0)) return true;
    }
    return false;
  }

  bool update_quickly(const double* y, double* covariance, bool& well_conditioned) {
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

  void update_carefully(const double* y, double* covariance) {
    released_ = step_.observe(belief_, y, true);
    if (released_ && !std::exchange(has_free_, true)) covariance = ordinary_covariance_.data();
    if (has_free_) step_.observe_free(belief_, y, released_);
    if (estimates_) step_.array.covariance(covariance);
    step_.array.compress(rows_.x, states_, next_factor_);
    step_.array.carry_drift(next_factor_, belief_.drift);
  }

  void update_covariance(const double* y, double* covariance, bool trims) {
    // z has a say in the choice of method, which must be the same in every group.
    if (estimates_ && (has_free_ || covariance == nullptr))
      covariance = ordinary_covariance_.data();
    // The smoother repeats the careful step, and must find the same free columns to the last bit.
    // That step also finds whether the start is vague.
    const bool may_be_fast = step_.number > 0 && (!has_free_ || (estimates_ && !trims));
    bool well_conditioned = true;
    const bool fast = may_be_fast && update_quickly(y, covariance, well_conditioned);
    if (!fast) {
      update_carefully(y, covariance);
    } else if (has_free_) {
      step_.observe_free(belief_, y, false);
    }
    probe_.wake_if_needed(fast && well_conditioned, next_factor_);
    // A settled factor is kept as it is, so reusing the gains gives the bits of recomputing them.
    settled_ = constant_ && !released_ && (fast || belief_.drift.size() == 0) &&
               is_unchanged(belief_.factor, next_factor_);
  }

  void fold(double* covariance, Index row) {
    FreeColumns& free = step_.free;
    free.fold(next_factor_);
    free.store(next_free_);
    if (free.has_changed_factor() || next_free_.count() == 0) settled_ = false;
    readings_ += free.fixed();
    free_log_determinant_ += free.log_determinant();
    if (covariance == nullptr) return;
    std::copy_n(ordinary_covariance_.data(), targets_ * targets_, covariance);
    free.complete_covariance(covariance, group_.overstated(step_, row));
  }

  void add_log_determinant() {
    for (Index i = 0; i < sensors_; ++i) {
      if (step_.variances[i] == 0) continue;
      ++readings_;
      log_determinant_.add(step_.variances[i]);
    }
  }

  void update_mean(Index record, Index row) {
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
    if (!estimates_) return;
    double* estimate = group_.all.estimates + offset * targets_;
    for (Index i = 0; i < targets_; ++i) estimate[i] = means[rows_.z + i];
  }

  // A reading without variance must equal its prediction, unless the sensor's rows are all zero,
  // which is how a time-varying plant marks a gap. Gives whether it does.
  [[gnu::cold]] bool check_reading(Index record, Index row, Index sensor) {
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

  const Group group_;
  Belief& belief_;
  const Index states_, sensors_, targets_;
  const bool constant_, estimates_;
  KalmanStep step_;
  CholeskyStep cholesky_;
  SparseStep sparse_;
  RoundingProbe probe_;
  const Rows rows_;
  Matrix next_factor_;
  FreeState next_free_;
  // Of z, without the free columns.
  Vector ordinary_covariance_;
  bool settled_ = false, has_free_ = false, released_ = false;
  // The terms of the likelihood.
  double free_log_determinant_;
  Index readings_ = 0;
  LogSum log_determinant_;
  Vector squares_;
};

void run_group(const VaryingPlant& plant, const Group& group, Belief& belief, bool smooth) {
  std::fill_n(group.all.contradictions + group.first, group.count, -1);
  History history(belief, smooth ? group.all.steps : 0);
  ForwardPass pass(plant, group, belief, !smooth);
  Pacer pacer(plant);
  for (Index row = 0; row < group.all.steps; ++row) {
    pacer.tick();
    if (smooth) history.save(belief, row);
    if (pass.advance(row) && smooth) history.mark_released(row);
  }
  pass.write_likelihoods();
  if (smooth) smooth_group(plant, group, history, belief);
}

}  // namespace

Belief::Belief(Matrix means, const Matrix& factor, const Matrix& diffuse, Index sensors)
    : means(std::move(means)),
      factor(padded_square(factor)),
      free(diffuse, this->means.cols()),
      peaks(Matrix::Zero(sensors + this->means.rows(), this->means.cols())) {}

Belief::Belief(const Belief& all, Index first, Index count)
    : step(all.step),
      means(all.means.middleCols(first, count)),
      factor(all.factor),
      drift(all.drift),
      free(Matrix(all.means.rows(), 0), count),
      peaks(all.peaks.middleCols(first, count)) {
  free.columns = all.free.columns;
  free.fits = all.free.fits.middleCols(first, count);
  free.earlier_size = all.free.earlier_size;
  free.has_prior = all.free.has_prior;
  if (all.rounding.size() > 0) rounding = all.rounding.middleCols(first, count);
}

Belief run_kalman(const VaryingPlant& plant, const Belief& start, const Records& records,
                  bool smooth, int threads) {
  const Index size = records.alike ? kGroupSize : 1;
  const Index stack = records.steps * plant.targets() * plant.targets();
  Belief last(start, 0, 0);
  parallel_for((records.count + size - 1) / size, threads, [&](Index index, int) {
    const Index first = index * size, count = std::min(size, records.count - first);
    double* covariances =
        records.alike && index > 0 ? nullptr : records.covariances + first * stack;
    Belief belief(start, first, count);
    run_group(plant, {records, first, count, covariances}, belief, smooth);
    if (index == 0) last = std::move(belief);
  });
  return last;
}

}  // namespace obsfilt::recursion
