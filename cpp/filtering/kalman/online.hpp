// The Kalman filter of one record, a row at a time.
//
// A step reads a row and then moves on to the next. A continuous plant's next stamp is not yet
// known, so the step is taken with no length, and again once that stamp has come. The same
// repetition undoes a row that fails.
#pragma once

#include <memory>
#include <span>

#include "filtering/kalman/forward_pass.hpp"

namespace obsfilt::recursion {

// y has zeros for the algebraic equations. The noise is the plant's own, or as in `Schedule`.
struct Row {
  enum Noise { kOwn, kVariances, kFactor };

  std::vector<double> y, u, noise;
  Noise kind = kOwn;
};

// A row with what was known before it.
struct Checkpoint {
  Belief belief;
  double log_likelihood = 0;
  Row row{};
  // False before the first row.
  bool is_read = false;
};

class OnlineFilter {
 public:
  OnlineFilter(const FilterModel& model, const Checkpoint& last);

  // `lengths` lead here from the last row: the time since then, or the steps that were lost. If
  // this throws, nothing has changed.
  void step(const Row& row, std::span<const double> lengths);

  const Checkpoint& last() const { return *last_; }
  double log_likelihood() const { return total_; }
  void standardize(double* out) { pass_->standardize(last_->belief, 0, 0, out); }

  const FilterModel model;
  // Of the last row, as in `Records`.
  std::vector<double> estimate, covariance;
  Index contradiction = -1;
  std::unique_ptr<bool[]> overstated;

 private:
  void run(const Row& row, double length);
  void start_pass(Row::Noise kind, bool has_lengths);
  void repeat_last(double length);

  Belief belief_;
  Checkpoint checkpoints_[2];
  Checkpoint *last_ = checkpoints_, *spare_ = checkpoints_ + 1;
  // What the pass reads and writes.
  Row current_;
  std::vector<double> innovations_;
  double length_ = 0, likelihood_ = 0, total_ = 0;
  Records records_{};
  std::optional<StepMatrices> matrices_;
  std::optional<ForwardPass> pass_;
};

}  // namespace obsfilt::recursion
