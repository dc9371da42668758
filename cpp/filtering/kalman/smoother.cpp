// The filter's error at one step is L a + D d. Repeating that step with rows for a and d expresses
// them, and z, through the next step's a and d and a remainder that no later reading sees. So the
// smoothed mean and covariance factor of (a, d) run backwards by products alone: no covariance is
// inverted or subtracted, and any of them may be singular.
#include "filtering/kalman/smoother.hpp"

namespace obsfilt::recursion {

History::History(const Belief& start, Index steps)
    : means_(start.means.size(), steps),
      factors_(start.means.rows() * (start.means.rows() + 1) / 2, steps),
      first_drift_(steps) {}

void History::save(const Belief& belief, Index row) {
  std::copy_n(belief.means.data(), means_.rows(), means_.data() + row * means_.rows());
  double* packed = factors_.data() + row * factors_.rows();
  for (Index j = 0, n = belief.means.rows(); j < n; ++j) {
    for (Index i = j; i < n; ++i) *packed++ = belief.factor(i, j);
  }
  if (belief.diffuse.columns() > 0) diffuse_.push_back(belief.diffuse);
  if (belief.drift.size() == 0) return;
  first_drift_ = std::min(first_drift_, row);
  drifts_.resize(belief.drift.size(), factors_.cols() - first_drift_);
  std::copy_n(belief.drift.data(), drifts_.rows(), &drifts_(0, row - first_drift_));
}

void History::restore(Index row, Belief& belief) const {
  std::copy_n(means_.data() + row * means_.rows(), means_.rows(), belief.means.data());
  const double* packed = factors_.data() + row * factors_.rows();
  for (Index j = 0, n = belief.means.rows(); j < n; ++j) {
    for (Index i = j; i < n; ++i) belief.factor(i, j) = *packed++;
  }
  if (row < std::ssize(diffuse_)) belief.diffuse = diffuse_[row];
  if (row < first_drift_) return belief.drift.resize(0, 0);
  std::copy_n(&drifts_(0, row - first_drift_), drifts_.rows(), belief.drift.data());
}

namespace {

// Smooths a stretch of rows in which the state has at most `capacity` unknown directions.
class BackwardPass {
 public:
  // After the last row nothing is known of a and d beyond their prior.
  BackwardPass(const VaryingPlant& plant, const Group& group, Index capacity, Index unknown)
      : group_(group),
        states_(plant.states()),
        sensors_(plant.sensors()),
        targets_(plant.targets()),
        step_(plant, group, capacity, states_ + capacity),
        rows_(step_.rows),
        links_(Matrix::Zero(rows_.end - rows_.x, states_ + capacity)),
        means_(Matrix::Zero(states_ + capacity, group.count)),
        factor_(Matrix::Zero(rows_.end - rows_.past, states_ + capacity)),
        undetermined_{Matrix::Identity(unknown, unknown), Matrix::Identity(unknown, unknown)},
        carried_(rows_.end - rows_.z) {
    for (Index i = 0; i < states_; ++i) factor_(i, i) = 1;
  }

  // Takes over from the pass over the later rows, which had no unknown directions.
  void continue_from(const BackwardPass& later) {
    means_.topRows(states_) = later.means_;
    factor_.topLeftCorner(states_, states_) = later.factor_.topRows(states_);
  }

  void smooth(Belief& belief, Index row) {
    const Index unknown = belief.diffuse.columns();
    step_.load(belief.step);
    step_.observe(belief, row);
    step_.array.compress(rows_.x, states_, links_);
    const Index width = states_ + (unknown > 0 ? link_diffuse() : 0);
    const Panel links = panel(links_, rows_.z - rows_.x, links_.rows(), 0, width);
    for (Index record = 0; record < group_.count; ++record) {
      smooth_mean(belief.means.data() + record * states_, links, record, row);
    }
    if (group_.covariances != nullptr) {
      smooth_covariance(links, unknown, group_.covariances + row * targets_ * targets_);
    }
  }

 private:
  Index link_diffuse() {
    const Index kept = step_.diffuse.compress();
    links_.middleCols(states_, kept) =
        step_.diffuse.values().block(rows_.x, 0, links_.rows(), kept);
    return kept;
  }

  void smooth_mean(const double* state, const Panel& links, Index record, Index row) {
    Vector& means = step_.means;
    std::fill(means.data() + rows_.past, means.data() + rows_.end, 0.0);
    step_.predict(state, record, row);
    const double* y = step_.readings(record, row);
    for (Index i = 0; i < sensors_; ++i) {
      if (step_.variances[i] > 0) step_.correct(i, y[i] - means[i]);
    }
    double* white = means_.data() + record * means_.rows();
    combine(links, {white}, carried_.data());
    subtract_scaled(means.data() + rows_.z, -1, carried_.data(), carried_.size());
    std::copy_n(means.data() + rows_.z, targets_,
                group_.all.estimates + group_.offset(record, row) * targets_);
    std::copy_n(means.data() + rows_.past, means_.rows(), white);
  }

  void smooth_covariance(const Panel& links, Index unknown, double* covariance) {
    auto added = step_.array.append(links.columns);
    for (Index j = 0; j < links.columns; ++j) {
      const Panel rest{links.data + j * links.stride, links.rows, links.columns - j, links.stride};
      combine(rest, {&factor_(j, j)}, &added(0, j));
    }
    step_.array.covariance(covariance);
    step_.array.measure_rows(rows_.past, rows_.end);
    step_.array.compress(rows_.past, states_ + unknown, factor_);
    if (unknown == 0) return;
    step_.diffuse.substitute(undetermined_);
    step_.diffuse.mark_undetermined(covariance);
    step_.diffuse.extract(rows_.past + states_, unknown, step_.diffuse.columns(), undetermined_);
  }

  const Group group_;
  const Index states_, sensors_, targets_;
  KalmanStep step_;
  const Rows rows_;
  // The coefficients of the next step's a and d, in the rows from x on.
  Matrix links_;
  // Of the next step's a and d given all readings: means, covariance factor, and diffuse factor.
  Matrix means_, factor_;
  Traced undetermined_;
  Vector carried_;
};

}  // namespace

void smooth_group(const VaryingPlant& plant, const Group& group, const History& history,
                  Belief belief, Index unknown_directions) {
  BackwardPass ordinary(plant, group, 0, 0);
  BackwardPass initial(plant, group, unknown_directions, belief.diffuse.columns());
  BackwardPass* pass = &ordinary;
  Pacer pacer(plant);
  for (Index row = group.all.steps - 1; row >= 0; --row) {
    pacer.tick();
    --belief.step;
    history.restore(row, belief);
    if (pass == &ordinary && belief.diffuse.columns() > 0) {
      initial.continue_from(ordinary);
      pass = &initial;
    }
    pass->smooth(belief, row);
  }
}

}  // namespace obsfilt::recursion
