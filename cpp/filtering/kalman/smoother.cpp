// The filter's error at one step is L a + X d. Repeating that step with rows for a and d expresses
// them, and z, through the next step's a and d and a remainder that no later reading sees. So the
// smoothed mean and covariance factor of (a, d) run backwards by products alone: no covariance is
// inverted or subtracted, and any of them may be singular.
#include "filtering/kalman/smoother.hpp"

#include <memory>

#include "filtering/jitter.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {

History::History(const Belief& start, Index steps)
    : means_(start.means.size(), steps),
      factors_(start.means.rows() * (start.means.rows() + 1) / 2, steps),
      first_drift_(steps),
      released_(steps) {}

void History::save(const Belief& belief, Index row) {
  std::copy_n(belief.means.data(), means_.rows(), means_.data() + row * means_.rows());
  double* packed = factors_.data() + row * factors_.rows();
  for (Index j = 0, n = belief.means.rows(); j < n; ++j) {
    for (Index i = j; i < n; ++i) *packed++ = belief.factor(i, j);
  }
  if (const FreeState& free = belief.free; free.count() > 0) {
    free_rows_.push_back({row, free.count(), free.earlier_size, free.has_prior});
    for (const Matrix* a : {&free.columns, &free.fits}) {
      free_entries_.insert(free_entries_.end(), a->data(), a->data() + a->size());
    }
  }
  if (belief.drift.size() == 0) return;
  first_drift_ = std::min(first_drift_, row);
  drifts_.resize(belief.drift.size(), factors_.cols() - first_drift_);
  std::copy_n(belief.drift.data(), drifts_.rows(), &drifts_(0, row - first_drift_));
}

void History::restore(Index row, Belief& belief) {
  std::copy_n(means_.data() + row * means_.rows(), means_.rows(), belief.means.data());
  const double* packed = factors_.data() + row * factors_.rows();
  for (Index j = 0, n = belief.means.rows(); j < n; ++j) {
    for (Index i = j; i < n; ++i) belief.factor(i, j) = *packed++;
  }
  FreeState& free = belief.free;
  const bool saved = !free_rows_.empty() && free_rows_.back().row == row;
  if (saved || free.count() > 0) {
    const FreeRow entry = saved ? free_rows_.back() : FreeRow{};
    if (saved) free_rows_.pop_back();
    free.columns.resize(free.columns.rows(), entry.count);
    free.fits.resize(entry.count, free.fits.cols());
    free.earlier_size = entry.earlier_size;
    free.has_prior = entry.has_prior;
    for (Matrix* a : {&free.fits, &free.columns}) {
      std::copy(free_entries_.end() - a->size(), free_entries_.end(), a->data());
      free_entries_.resize(free_entries_.size() - a->size());
    }
  }
  if (row < first_drift_) return belief.drift.resize(0, 0);
  std::copy_n(&drifts_(0, row - first_drift_), drifts_.rows(), belief.drift.data());
}

namespace {

// The directions of d that no reading determines, as seen from one step. Those that rest on a vague
// prior come first: in the smoother's factor, their rounding would swamp the z that they leave
// alone.
class Undetermined {
 public:
  Undetermined(const FreeState& last, Index last_step, bool has_inputs) : last_step_(last_step) {
    now_.has_peaks = later_.has_peaks = has_inputs;
    now_.reset(padded(last.count()), last.count());
    const auto start = [&](Index j, double size) {
      const Index column = now_.append();
      now_.value(j, column) = size;
      now_.passed[column] = square(size) * last.note(FreeState::kPassed, j);
    };
    for (Index j = 0; j < last.count(); ++j) {
      if (last.rests_on_prior(j)) start(j, 1 / last.information(j));
    }
    vague_ = now_.count;
    for (Index j = 0; j < last.count(); ++j) {
      if (last.information(j) == 0) start(j, 1);
    }
  }

  // Goes back over a step, and completes the covariance of its z. `white` has the coefficients of
  // the next step's a.
  void step_back(const KalmanStep& step, const Panel& white, double* covariance, bool* overstated) {
    const TracedColumns& links = step.free.columns();
    const Index lost = step.free.first_lost();
    if (step.number == last_step_) now_.margin = later_.margin = links.margin;
    if (now_.count == 0 && lost == links.count) return;
    std::swap(now_, later_);
    const Index first = step.rows.z, height = step.rows.end - first;
    now_.reset(height, later_.count + links.count - lost);
    const auto add = [&](Index column, Index link, double weight) {
      if (weight == 0) return;
      subtract_scaled(&now_.value(0, column), -weight, &links.value(first, link), height);
      subtract_scaled(&now_.terms(0, column), -weight * weight, &links.terms(first, link), height);
      for (int s = 0; s < kSamples; ++s) {
        subtract_scaled(&now_.errors[s](0, column), -weight, &links.errors[s](first, link), height);
      }
    };
    const std::vector<Index>& kept = step.free.kept();
    for (Index j = 0; j < later_.count; ++j) {
      now_.passed[now_.append()] = later_.passed[j];
      if (now_.has_peaks && step.number < last_step_) {
        std::copy_n(&later_.peaks(0, j), step.targets, &now_.peaks(0, j));
      }
      // Faint readings of such a direction are shared with a.
      if (j < vague_ && step.number < last_step_) {
        const Index first_a = first_d_ - step.states;
        combine(white, {&later_.value(first_a, j)}, &now_.value(0, j));
        for (int s = 0; s < kSamples; ++s) {
          combine(white, {&later_.errors[s](first_a, j)}, &now_.errors[s](0, j));
        }
      }
      for (Index k = 0; k < std::ssize(kept); ++k) {
        add(j, kept[k], later_.value(first_d_ + k, j));
        for (int s = 0; s < kSamples; ++s) {
          const double error = later_.errors[s](first_d_ + k, j);
          subtract_scaled(&now_.errors[s](0, j), -error, &links.value(first, kept[k]), height);
        }
      }
    }
    for (Index link = lost; link < links.count; ++link) {
      const Index column = now_.append();
      add(column, link, 1);
      now_.passed[column] = links.passed[link];
    }
    first_d_ = step.rows.past - first + step.states;
    std::uint64_t seed = jitter_seed(~step.number);
    for (Index j = 0; j < now_.count; ++j) {
      now_.drop_cancelled(0, height, j);
      now_.add_rounding(first_d_, height, j, seed);
      // A column that the filter scaled down would otherwise vanish on the way back.
      const double size = now_.value.col(j).segment(first_d_, height - first_d_).lpNorm<1>();
      if (j >= vague_ && size > 0 && size < 1e-20) now_.scale(j, 1 / size);
    }
    spread_.resize(step.targets);
    for (Index j = 0; j < vague_; ++j) add_spread(now_, j, 1, true, 0, spread_, covariance);
    mark_undetermined(now_, vague_, 0, step.targets, covariance);
    for (Index j = 0; j < vague_; ++j) {
      mark_overstated(now_, j, 1, 0, step.targets, covariance, overstated);
    }
    if (now_.has_peaks) prune(step.targets, later_.count);
  }

 private:
  // Unknown inputs may add directions at every step, but no more can reach an earlier step than it
  // has free columns. And a direction along an unstable zero, which lies in ever larger later
  // inputs, is forgotten once it has faded. The columns from `first_new` on are this step's.
  void prune(Index targets, Index first_new) {
    const Index end = now_.height;
    bool is_joined = false;
    for (Index j = first_new; j < now_.count; ++j) is_joined |= now_.is_real(first_d_, end, j);
    for (Index j = now_.count - 1; j >= vague_; --j) {
      const double earlier = now_.squared_norm(first_d_, end, j);
      const bool faded = now_.has_faded(0, targets, j, is_joined) &&
                         earlier < square(tolerances::kEarlierShare) &&
                         !now_.peaks.col(j).head(targets).isZero(0);
      if (faded || earlier == 0) now_.swap(j, --now_.count);
    }
    if (!is_joined) return;
    Index rank = vague_;
    for (Index row = first_d_; row < end && rank < now_.count; ++row) {
      rank += now_.concentrate(row, rank);
    }
    now_.count = rank;
  }

  const Index last_step_;
  TracedColumns now_, later_;
  Vector spread_;
  Index vague_ = 0;
  Index first_d_ = 0;  // The first of d's rows in `now_`.
};

// Smooths a stretch of rows in which there are at most `capacity` free columns.
class BackwardPass {
 public:
  BackwardPass(StepMatrices& matrices, const Group& group, Index capacity)
      : capacity(capacity),
        group_(group),
        states_(matrices.plant().states()),
        sensors_(matrices.plant().sensors()),
        targets_(matrices.plant().targets()),
        step_(matrices, states_ + capacity),
        rows_(step_.rows),
        links_(Matrix::Zero(rows_.end - rows_.x, states_ + capacity)),
        means_(Matrix::Zero(states_ + capacity, group.count)),
        factor_(Matrix::Zero(rows_.end - rows_.past, states_ + capacity)),
        carried_(rows_.end - rows_.z) {}

  // After the last row a has its prior, and d what the filter has read of it.
  void start_from(const FreeState& last) {
    for (Index i = 0; i < states_; ++i) factor_(i, i) = 1;
    for (Index j = 0, i = states_; j < last.count(); ++j, ++i) {
      if (last.information(j) == 0) continue;
      if (!last.rests_on_prior(j)) factor_(i, i) = 1 / last.information(j);
      means_.row(i) = last.fits.row(j) / last.information(j);
    }
  }

  void continue_from(const BackwardPass& later) {
    const Index size = states_ + std::min(capacity, later.capacity);
    means_.topRows(size) = later.means_.topRows(size);
    factor_.topLeftCorner(size, size) = later.factor_.topLeftCorner(size, size);
  }

  void smooth(Belief& belief, Index row, bool released, Undetermined& undetermined) {
    const double* y = group_.readings(step_, 0, row);
    const bool has_free = released || step_.has_free(belief);
    step_.load_after(belief, row);
    step_.observe(belief, y, released);
    step_.array.compress(rows_.x, states_, links_);
    const Index width = states_ + (has_free ? link_free() : 0);
    const Panel links = panel(links_, rows_.z - rows_.x, links_.rows(), 0, width);
    for (Index record = 0; record < group_.count; ++record) {
      smooth_mean(belief, has_free, links, record, row);
    }
    if (group_.covariances == nullptr) return;
    double* covariance = group_.covariances + row * targets_ * targets_;
    if (has_free) {
      const auto remainders = step_.free.remainders();
      if (remainders.cols() > 0) {
        step_.array.append(remainders.cols()) = remainders.bottomRows(rows_.end - rows_.z);
      }
    }
    smooth_covariance(links, belief.free.count(), covariance);
    if (!has_free) return;
    undetermined.step_back(step_, {links.data, links.rows, states_, links.stride}, covariance,
                           group_.overstated(step_, row));
  }

  const Index capacity;

 private:
  Index link_free() {
    step_.free.fold(links_);
    Index next = states_;
    for (const Index j : step_.free.kept()) {
      links_.col(next++) = step_.free.columns().value.col(j).segment(rows_.x, links_.rows());
    }
    return next - states_;
  }

  void smooth_mean(const Belief& belief, bool has_free, const Panel& links, Index record,
                   Index row) {
    Vector& means = step_.means;
    std::fill(means.data() + rows_.past, means.data() + rows_.end, 0.0);
    step_.predict(belief.means.data() + record * states_, group_.inputs(step_, record, row));
    const double* y = group_.readings(step_, record, row);
    for (Index i = 0; i < sensors_; ++i) {
      if (step_.variances[i] > 0 || (has_free && step_.free.fixes(i))) {
        step_.correct(i, y[i] - means[i]);
      }
    }
    if (has_free) step_.free.correct(y, belief.free.fits_of(record), means.data(), nullptr, false);
    double* white = means_.data() + record * means_.rows();
    combine(links, {white}, carried_.data());
    subtract_scaled(means.data() + rows_.z, -1, carried_.data(), carried_.size());
    std::copy_n(means.data() + rows_.z, targets_,
                group_.all.estimates + group_.offset(record, row) * targets_);
    std::copy_n(means.data() + rows_.past, means_.rows(), white);
  }

  void smooth_covariance(const Panel& links, Index free_columns, double* covariance) {
    auto added = step_.array.append(links.columns);
    for (Index j = 0; j < links.columns; ++j) {
      const Panel rest{links.data + j * links.stride, links.rows, links.columns - j, links.stride};
      combine(rest, {&factor_(j, j)}, &added(0, j));
    }
    step_.array.covariance(covariance);
    step_.array.measure_rows(rows_.past, rows_.end);
    step_.array.compress(rows_.past, states_ + free_columns, factor_);
  }

  const Group group_;
  const Index states_, sensors_, targets_;
  KalmanStep step_;
  const Rows rows_;
  // The coefficients of the next step's a and d, in the rows from x on.
  Matrix links_;
  // Of the next step's a and d given all readings: the means and a factor of the covariance.
  Matrix means_, factor_;
  Vector carried_;
};

// Few different sizes, so that a pass is seldom replaced.
Index capacity_for(Index columns) {
  const Index grain = columns > 16 ? 16 : 4;
  return (columns + grain - 1) / grain * grain;
}

}  // namespace

void smooth_group(StepMatrices& matrices, const Group& group, History& history, Belief belief) {
  const VaryingPlant& plant = matrices.plant();
  auto pass = std::make_unique<BackwardPass>(matrices, group, capacity_for(belief.free.count()));
  pass->start_from(belief.free);
  Undetermined undetermined(belief.free, belief.step - 1, plant.unknowns() > 0);
  Pacer pacer(plant);
  for (Index row = group.all.steps - 1; row >= 0; --row) {
    pacer.tick();
    --belief.step;
    history.restore(row, belief);
    const bool released = history.was_released(row);
    const Index capacity =
        capacity_for(belief.free.count() + plant.unknowns() + (released ? plant.states() : 0));
    if (capacity != pass->capacity) {
      auto earlier = std::make_unique<BackwardPass>(matrices, group, capacity);
      earlier->continue_from(*pass);
      pass = std::move(earlier);
    }
    pass->smooth(belief, row, released, undetermined);
  }
}

}  // namespace obsfilt::recursion
