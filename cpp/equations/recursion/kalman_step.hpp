// The measurement update that the Kalman filter and its smoother share.
#pragma once

#include <cmath>

#include "equations/recursion/kalman.hpp"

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

class KalmanStep {
 public:
  KalmanStep(const VaryingPlant& plant, const Group& group, Index unknown_directions,
             Index past_rows)
      : array(plant, past_rows, past_rows),
        diffuse(array.rows(), plant.states(), unknown_directions),
        means(Vector::Zero(array.rows().end)),
        diffuse_pivots(Vector::Zero(plant.sensors())),
        group_(group),
        states_(plant.states()),
        sensors_(plant.sensors()),
        inputs_(plant.inputs()) {}

  const double* readings(Index record, Index row) const {
    return group_.all.y + group_.offset(record, row) * sensors_;
  }
  const double* inputs(Index record, Index row) const {
    return group_.all.u + (group_.first + record) * group_.all.u_stride + row * inputs_;
  }

  // Forms the arrays of the loaded step, and reads the sensors that are present in this row.
  void observe(Matrix& factor, const Traced& diffuse_factor, Index step, Index row) {
    const double* y = readings(0, row);
    const bool is_diffuse = diffuse_factor.columns() > 0;
    array.form(factor);
    if (is_diffuse) diffuse.form(array, diffuse_factor, step);
    for (Index i = 0; i < sensors_; ++i) {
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
    Matrix& model = array.model();
    combine(panel(model, 0, model.rows(), 0, states_), {state}, means.data());
    const double* u = inputs(record, row);
    for (Index j = 0; j < inputs_; ++j) {
      subtract_scaled(means.data(), -u[j], model.data() + (states_ + j) * model.rows(),
                      model.rows());
    }
  }

  // Corrects `means` by one reading. The sensor's own entry keeps its prediction.
  void correct(Index sensor, double innovation) {
    const Index first = round_down(sensor);
    subtract_scaled(&means[first], -innovation, &array.multipliers()(first, sensor),
                    means.size() - first);
  }

  StepArray array;
  DiffuseArray diffuse;
  Vector means;  // One for each row of the array.
  Vector diffuse_pivots;

 private:
  const Group group_;
  const Index states_, sensors_, inputs_;
};

}  // namespace obsfilt::recursion
