#include "filtering/kalman/records.hpp"

#include <numbers>
#include <utility>

#include "filtering/cholesky_step.hpp"
#include "filtering/kalman/probe.hpp"
#include "filtering/kalman/smoother.hpp"

namespace obsfilt::recursion {
namespace {

// Records that share one run of the covariance recursion.
constexpr Index kGroupSize = 32;
// How far, relative to the peaks of its terms, a reading may be from the value at which the model
// fixes it.
constexpr double kContradiction = 1e-5;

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
        step_(plant, group, belief.diffuse.columns(), 0),
        fast_(step_),
        probe_(step_, belief),
        rows_(step_.rows),
        next_factor_(belief.factor),
        spare_covariance_(targets_ * targets_),
        squares_(Vector::Zero(group.count)) {}

  void advance(Index row) {
    step_.load(belief_.step);
    const Index area = targets_ * targets_;
    double* covariance =
        estimates_ && group_.covariances != nullptr ? group_.covariances + row * area : nullptr;
    if (!settled_ || !has_same_gaps(row)) {
      update_covariance(row, covariance);
    } else if (covariance != nullptr) {
      std::copy_n(covariance - area, area, covariance);
    }
    add_log_determinant();
    for (Index record = 0; record < group_.count; ++record) update_mean(record, row);
    ++belief_.step;
  }

  void write_likelihoods() const {
    const double shared = readings_ * std::log(2 * std::numbers::pi) + log_determinant_.total();
    for (Index record = 0; record < group_.count; ++record) {
      const bool possible = group_.all.contradictions[group_.first + record] < 0;
      group_.all.log_likelihoods[group_.first + record] =
          possible ? 0 - (shared + squares_[record]) / 2 : -kInfinity;
    }
  }

 private:
  bool is_probed() const { return belief_.rounding.size() > 0; }

  bool has_same_gaps(Index row) const {
    const double* y = step_.readings(0, row);
    for (Index i = 0; i < sensors_; ++i) {
      if (std::isnan(y[i]) != std::isnan(y[i - sensors_])) return false;
    }
    return true;
  }

  void update_carefully(Index row, double* covariance) {
    step_.observe(belief_, row);
    if (covariance != nullptr) step_.array.covariance(covariance);
    step_.array.compress(rows_.x, states_, next_factor_);
    step_.array.carry_drift(next_factor_, belief_.drift);
    if (belief_.diffuse.columns() == 0) return;
    if (covariance != nullptr) step_.diffuse.mark_undetermined(covariance);
    step_.diffuse.extract(rows_.x, states_, step_.diffuse.compress(), belief_.diffuse);
  }

  void update_covariance(Index row, double* covariance) {
    const bool is_diffuse = belief_.diffuse.columns() > 0;
    // z has a say in the choice of method, which must be the same in every group.
    if (covariance == nullptr && estimates_) covariance = spare_covariance_.data();
    const bool fast = !is_diffuse && fast_.run(belief_.factor, step_.readings(0, row), kInfinity,
                                               covariance, next_factor_);
    if (!fast) update_carefully(row, covariance);
    // A well-conditioned covariance covers the rounding in every direction.
    if (fast && (next_factor_.diagonal().head(states_).array() != 0).all()) {
      if (is_probed()) belief_.rounding.resize(0, 0);
    } else if (!is_probed()) {
      belief_.rounding.setZero(2 * states_, group_.count);
    }
    // A settled factor is kept as it is, so reusing the gains gives the bits of recomputing them.
    settled_ = constant_ && !is_diffuse && belief_.drift.size() == 0 &&
               is_unchanged(belief_.factor, next_factor_);
    if (!settled_) belief_.factor.swap(next_factor_);
  }

  void add_log_determinant() {
    for (Index i = 0; i < sensors_; ++i) {
      const double variance = step_.variances[i];
      if (variance == 0) continue;
      ++readings_;
      if (variance == kInfinity) log_determinant_.add(step_.diffuse_pivots[i]);
      log_determinant_.add(variance == kInfinity ? step_.diffuse_pivots[i] : variance);
    }
  }

  void update_mean(Index record, Index row) {
    double* state = belief_.means.data() + record * states_;
    const double *y = step_.readings(record, row), *means = step_.means.data();
    const Index offset = group_.offset(record, row);
    step_.predict(state, record, row);
    double* innovations = group_.all.innovations + offset * sensors_;
    double* peaks = belief_.peaks.data() + record * belief_.peaks.rows();
    for (Index i = 0; i < sensors_; ++i) {
      innovations[i] = y[i] - means[i];
      peaks[i] = std::max(peaks[i], std::abs(y[i]));
    }
    for (Index i = 0; i < states_; ++i)
      peaks[sensors_ + i] = std::max(peaks[sensors_ + i], std::abs(state[i]));
    if (is_probed()) probe_.advance(record, row);
    for (Index i = 0; i < sensors_; ++i) {
      const double variance = step_.variances[i], innovation = y[i] - means[i];
      if (variance > 0) {
        squares_[record] += innovation * (innovation / variance);
        step_.correct(i, innovation);
      } else if (!std::isnan(y[i]) && check_reading(record, row, i)) {
        step_.correct(i, innovation);
      }
    }
    for (Index i = 0; i < states_; ++i) state[i] = means[rows_.x + i];
    if (!estimates_) return;
    double* estimate = group_.all.estimates + offset * targets_;
    for (Index i = 0; i < targets_; ++i) estimate[i] = means[rows_.z + i];
  }

  // A reading without variance must equal its prediction, unless the sensor's rows are all zero,
  // which is how a time-varying plant marks a gap. Gives whether it does.
  [[gnu::cold]] bool check_reading(Index record, Index row, Index sensor) {
    const Matrix& model = step_.model;
    const double *y = step_.readings(record, row), *means = step_.means.data();
    const auto peaks = belief_.peaks.col(record);
    double size = peaks[sensor];
    for (Index j = 0; j < states_; ++j) size += std::abs(model(sensor, j)) * peaks[sensors_ + j];
    for (Index i = 0; i < sensor; ++i) {
      if (step_.variances[i] > 0) size += std::abs(step_.multipliers(sensor, i)) * peaks[i];
    }
    const double miss = std::abs(y[sensor] - means[sensor]);
    if (miss <= kContradiction * size) return true;
    if (is_probed()) probe_.check_miss(sensor, miss);
    Index& first = group_.all.contradictions[group_.first + record];
    if (first < 0 && (model.row(sensor).array() != 0).any()) first = row * sensors_ + sensor;
    return false;
  }

  const Group group_;
  Belief& belief_;
  const Index states_, sensors_, targets_;
  const bool constant_, estimates_;
  KalmanStep step_;
  CholeskyStep fast_;
  RoundingProbe probe_;
  const Rows rows_;
  Matrix next_factor_;
  Vector spare_covariance_;
  bool settled_ = false;
  // The terms of the likelihood.
  Index readings_ = 0;
  LogSum log_determinant_;
  Vector squares_;
};

void run_group(const VaryingPlant& plant, const Group& group, Belief& belief, bool smooth) {
  const Index unknown_directions = belief.diffuse.columns();
  std::fill_n(group.all.contradictions + group.first, group.count, -1);
  History history(belief, smooth ? group.all.steps : 0);
  ForwardPass pass(plant, group, belief, !smooth);
  Pacer pacer(plant);
  for (Index row = 0; row < group.all.steps; ++row) {
    pacer.tick();
    if (smooth) history.save(belief, row);
    pass.advance(row);
  }
  pass.write_likelihoods();
  if (smooth) smooth_group(plant, group, history, belief, unknown_directions);
}

}  // namespace

Belief::Belief(Matrix means, const Matrix& factor, const Matrix& diffuse, Index sensors)
    : means(std::move(means)),
      factor(padded_square(factor)),
      diffuse{diffuse, diffuse},
      peaks(Matrix::Zero(sensors + this->means.rows(), this->means.cols())) {}

Belief::Belief(const Belief& all, Index first, Index count)
    : step(all.step),
      means(all.means.middleCols(first, count)),
      factor(all.factor),
      drift(all.drift),
      diffuse(all.diffuse),
      peaks(all.peaks.middleCols(first, count)) {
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
