// The matrices of each step of a record: those of its plant, as far as the step's length and the
// readings' own variances leave them.
#pragma once

#include <memory>
#include <vector>

#include "filtering/stacks.hpp"

namespace obsfilt::recursion {

struct FilterModel {
  VaryingPlant plant;
  // Whether a, bu, bw and bd give the derivative of x. Then dw and dzw have no columns.
  bool continuous = false;
  // The first so many sensors are algebraic equations, which read zero at every step.
  Index equations = 0;
  // In standard deviations.
  double gate = kInfinity;
};

struct Schedule {
  // The length of each step, if not null: a time, or a number of a discrete plant's steps. More
  // than one of those are an outage, which has no readings and no unknown inputs.
  const double* lengths = nullptr;
  // If it has data, the noise that replaces dw in the readings: for each step a column of their
  // variances or, if `factored`, a square factor of their covariance.
  PackedStack sensor_noise{};
  bool factored = false;
};

class Transitions;

class StepMatrices {
 public:
  // The results for a step depend on the other `steps` of the schedule only by rounding, and not at
  // all on the order of the calls.
  StepMatrices(const FilterModel& model, const Schedule& schedule, Index steps);
  ~StepMatrices();

  const FilterModel& model() const { return model_; }
  const VaryingPlant& given() const { return model_.plant; }
  // Some of its matrices are rewritten by `prepare`.
  const VaryingPlant& plant() const { return plant_; }

  // For a row of the schedule, which is this step of the plant. Gives whether it rewrote anything.
  bool prepare(Index row, Index step) {
    bool rewritten = false;
    if (transitions_ && schedule_.lengths[row] != length_) {
      write_transition(schedule_.lengths[row]);
      rewritten = true;
    }
    return (plant_.dw.rewritten && write_sensor_noise(row, step)) || rewritten;
  }

 private:
  void write_transition(double length);
  bool write_sensor_noise(Index row, Index step);

  const FilterModel model_;
  const Schedule schedule_;
  VaryingPlant plant_;
  std::unique_ptr<Transitions> transitions_;
  double length_ = kInfinity;
  std::vector<double> dw_;
};

}  // namespace obsfilt::recursion
