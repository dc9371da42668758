#include "filtering/kalman/online.hpp"

#include <limits>
#include <utility>

#include "runtime/errors.hpp"

namespace obsfilt::recursion {

OnlineFilter::OnlineFilter(const FilterModel& model, const Checkpoint& last)
    : model(model),
      estimate(model.plant.targets()),
      covariance(estimate.size() * estimate.size()),
      overstated(new bool[estimate.size()]()),
      belief_(last.belief),
      checkpoints_{last, last},
      innovations_(model.plant.sensors()) {
  const Index readings = model.plant.sensors() - model.equations;
  current_.y.resize(model.plant.sensors());
  current_.u.resize(model.plant.inputs());
  current_.noise.resize(readings * readings);
  records_.count = records_.steps = 1;
  records_.y = current_.y.data();
  records_.u = current_.u.data();
  records_.estimates = estimate.data();
  records_.covariances = covariance.data();
  records_.innovations = innovations_.data();
  records_.log_likelihoods = &likelihood_;
  records_.contradictions = &contradiction;
  records_.overstated = overstated.get();
  repeat_last(model.continuous ? 0 : 1);
}

void OnlineFilter::start_pass(Row::Noise kind, bool has_lengths) {
  Schedule& schedule = records_.schedule = {has_lengths ? &length_ : nullptr};
  if (kind != Row::kOwn) {
    const Index readings = model.plant.sensors() - model.equations;
    schedule.factored = kind == Row::kFactor;
    schedule.sensor_noise = {current_.noise.data(), readings, schedule.factored ? readings : 1, 0,
                             true};
  }
  current_.kind = kind;
  pass_.reset();
  matrices_.emplace(model, schedule, 1);
  pass_.emplace(*matrices_, Group{records_, 0, 1, covariance.data()}, belief_, true);
}

void OnlineFilter::run(const Row& row, double length) {
  const bool has_lengths = model.continuous || length != 1;
  if (!pass_ || row.kind != current_.kind ||
      has_lengths != (records_.schedule.lengths != nullptr)) {
    start_pass(row.kind, has_lengths);
  }
  std::copy(row.y.begin(), row.y.end(), current_.y.begin());
  std::copy(row.u.begin(), row.u.end(), current_.u.begin());
  std::copy(row.noise.begin(), row.noise.end(), current_.noise.begin());
  length_ = length;
  contradiction = -1;
  std::fill_n(overstated.get(), estimate.size(), false);
  pass_->advance(0);
  pass_->write_likelihoods();
  total_ += likelihood_;
}

void OnlineFilter::repeat_last(double length) {
  belief_ = last_->belief;
  total_ = last_->log_likelihood;
  if (pass_) pass_->restart();
  if (last_->is_read) run(last_->row, length);
}

void OnlineFilter::step(const Row& row, std::span<const double> lengths) {
  try {
    if (model.continuous && !lengths.empty()) {
      repeat_last(lengths[0]);
    } else if (!lengths.empty()) {
      Row lost = last_->row;
      std::fill(lost.y.begin() + model.equations, lost.y.end(),
                std::numeric_limits<double>::quiet_NaN());
      Pacer pacer(model.plant);
      for (const double length : lengths) pacer.tick(), run(lost, length);
    }
    spare_->belief = belief_;
    spare_->log_likelihood = total_;
    spare_->row = row;
    spare_->is_read = true;
    run(row, model.continuous ? 0 : 1);
    // With the gaps that the gate has made.
    spare_->row.y = current_.y;
    const auto is_finite = [](double value) { return std::isfinite(value); };
    const double* means = belief_.means.data();
    if (!std::all_of(estimate.begin(), estimate.end(), is_finite) ||
        !std::all_of(means, means + belief_.means.size(), is_finite)) {
      throw AccuracyError(
          "the estimate overflows at this row: an unstable mode goes uncorrected, or the signals "
          "are too large");
    }
  } catch (...) {
    pass_.reset();
    repeat_last(model.continuous ? 0 : 1);
    throw;
  }
  std::swap(last_, spare_);
}

}  // namespace obsfilt::recursion
