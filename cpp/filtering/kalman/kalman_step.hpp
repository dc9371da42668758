// The measurement update that the Kalman filter and its smoother share.
#pragma once

#include <cmath>

#include "filtering/kalman/records.hpp"

namespace obsfilt::recursion {

// Consecutive records with the same gaps, which therefore share their gains.
struct Group {
  const Records& all;
  Index first, count;
  // Null where another group writes the covariances.
  double* covariances;
  double* innovation_covariances = nullptr;

  // The place of a row of one of these records, counted in rows from the start of all.
  Index offset(Index record, Index row) const { return (first + record) * all.steps + row; }
  double* readings(const Step& step, Index record, Index row) const {
    return all.y + offset(record, row) * step.sensors;
  }
  // Only for the group that writes the covariances.
  bool* overstated(const Step& step, Index row) const {
    return all.overstated + offset(0, row) * step.targets;
  }
  const double* inputs(const Step& step, Index record, Index row) const {
    return all.u + (first + record) * all.u_stride + row * step.plant.inputs();
  }
};

// A step with the arrays that update its covariance and its means. It knows nothing of records.
class KalmanStep : public Step {
 public:
  KalmanStep(StepMatrices& matrices, Index past_rows);

  // Loads the step that follows the belief, which is this row of the schedule. Gives whether any
  // matrix that bears on the error may differ from the step loaded before.
  bool load_after(const Belief& belief, Index row) {
    const bool rewritten = matrices_.prepare(row, belief.step);
    if (rewritten || has_stacks_ || number < 0) return reload(belief, rewritten);
    number = belief.step;
    return false;
  }
  bool has_free(const Belief& belief) const {
    return belief.free.count() > 0 || unknown.cols() > 0;
  }

  // Forms the ordinary array, and takes it and any free columns through the sensors that are
  // present in y. If the belief is so vague that they would leave only rounding of it, its factor
  // is released to become free columns, with their prior. Gives whether it was.
  bool observe(Belief& belief, const double* y, bool may_release);
  // Takes only the free columns through them, after the gains have been found in another way.
  void observe_free(const Belief& belief, const double* y);
  // Takes an error that has been through the multipliers on through the columns that were folded.
  void fold_error(double* errors) { free.correct(zeros_.data(), nullptr, errors, nullptr, false); }

  // Sets `means` to the predictions of y, the next x and z.
  [[gnu::always_inline]] void predict(const double* state, const double* u) {
    is_sparse() ? multiply(state, means.data()) : combine(state_columns(), {state}, means.data());
    const Panel from_u = input_columns();
    for (Index j = 0; j < from_u.columns; ++j) {
      subtract_scaled(means.data(), -u[j], from_u.data + j * from_u.stride, from_u.rows);
    }
  }

  // Corrects `means` by one reading. The sensor's own entry keeps its prediction.
  void correct(Index sensor, double innovation) {
    const Index first = round_down(sensor);
    subtract_scaled(&means[first], -innovation, &multipliers(first, sensor), means.size() - first);
  }

  StepArray array;
  FreeColumns free;
  Vector means;  // One for each row of the array.
  // [Dd; Bd; Dzd].
  Matrix unknown;

 private:
  bool reload(const Belief& belief, bool rewritten);
  double start_scale() const;
  void load_free(const Belief& belief, bool released);
  void read_together(const double* y);

  StepMatrices& matrices_;
  // Whether the plant has a stack with an entry for each step, and one that bears on the error.
  const bool has_stacks_, error_varies_;
  Vector coefficients_, terms_, zeros_;
};

}  // namespace obsfilt::recursion
