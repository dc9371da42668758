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
};

// A step with the arrays that update its covariance and its means.
class KalmanStep : public Step {
 public:
  KalmanStep(const VaryingPlant& plant, const Group& group, Index unknown_directions,
             Index past_rows)
      : Step(plant, past_rows),
        array(*this, past_rows),
        diffuse(*this, unknown_directions),
        means(Vector::Zero(rows.end)),
        diffuse_pivots(Vector::Zero(sensors)),
        group_(group) {}

  const double* readings(Index record, Index row) const {
    return group_.all.y + group_.offset(record, row) * sensors;
  }
  const double* inputs(Index record, Index row) const {
    return group_.all.u + (group_.first + record) * group_.all.u_stride + row * plant.inputs();
  }

  // Forms the arrays of the loaded step, and reads the sensors that are present in this row.
  void observe(Belief& belief, Index row) {
    const double* y = readings(0, row);
    const bool is_diffuse = belief.diffuse.columns() > 0;
    array.form(belief.factor, belief.drift);
    if (is_diffuse) diffuse.form(belief.diffuse);
    for (Index i = 0; i < sensors; ++i) {
      if (std::isnan(y[i])) {
        array.skip(i);
      } else if (is_diffuse) {
        diffuse_pivots[i] = diffuse.observe(array, i);
      } else {
        array.observe(i);
      }
    }
    array.finish_observing();
  }

  // Sets `means` to the predictions of y, the next x and z.
  void predict(const double* state, Index record, Index row) {
    combine(state_columns(), {state}, means.data());
    const Panel from_u = input_columns();
    const double* u = inputs(record, row);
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
  DiffuseArray diffuse;
  Vector means;  // One for each row of the array.
  Vector diffuse_pivots;

 private:
  const Group group_;
};

}  // namespace obsfilt::recursion
