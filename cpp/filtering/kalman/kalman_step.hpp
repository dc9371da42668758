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

  // The place of a row of one of these records, counted in rows from the start of all.
  Index offset(Index record, Index row) const { return (first + record) * all.steps + row; }
  const double* readings(const Step& step, Index record, Index row) const {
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
  KalmanStep(const VaryingPlant& plant, Index past_rows)
      : Step(plant, past_rows),
        array(*this, past_rows),
        free(*this),
        means(Vector::Zero(rows.end)) {}

  // Loads the step that follows the belief.
  void load_after(const Belief& belief) {
    const bool first = number < 0;
    load(belief.step);
    if (plant.a.varies() ? belief.free.count() > 0 : first) drop_faint_couplings();
  }

  // Forms the ordinary array, and reads the sensors that are present in y. If the belief is so
  // vague that they would leave only rounding of it, its factor is released to become free columns,
  // with their prior. Gives whether it was.
  bool observe(Belief& belief, const double* y, bool may_release) {
    array.form(belief.factor, belief.drift);
    const bool released = may_release && belief.free.count() <= states && array.is_vague(y);
    if (released) array.forget_state();
    for (Index i = 0; i < sensors; ++i) std::isnan(y[i]) ? array.skip(i) : array.observe(i);
    array.finish_observing();
    return released;
  }

  // Takes the free columns through the same readings.
  void observe_free(const Belief& belief, const double* y, bool released) {
    free.load(belief.free, released ? states : 0);
    if (released) {
      Vector coefficients(rows.past), terms(rows.past);
      for (Index j = 0; j < states; ++j) {
        if (belief.factor(j, j) == 0 && belief.factor.col(j).isZero(0)) continue;
        multiply(&belief.factor(0, j), coefficients.data());
        multiply_squares(&belief.factor(0, j), terms.data());
        free.add(coefficients.data(), terms.data(), 1, j);
      }
    }
    free.read(y);
    if (free.is_overgrown(belief.free)) free.trim(array);
  }

  // Sets `means` to the predictions of y, the next x and z.
  void predict(const double* state, const double* u) {
    multiply(state, means.data());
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
};

}  // namespace obsfilt::recursion
