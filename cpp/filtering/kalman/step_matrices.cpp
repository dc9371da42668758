#include "filtering/kalman/step_matrices.hpp"

#include <cmath>
#include <utility>

#include "filtering/kalman/transitions.hpp"

namespace obsfilt::recursion {

StepMatrices::StepMatrices(const FilterModel& model, const Schedule& schedule, Index steps)
    : model_(model), schedule_(schedule), plant_(model.plant) {
  if (schedule.lengths != nullptr) {
    transitions_ = std::make_unique<Transitions>(model.plant, model.continuous);
    transitions_->expect(schedule.lengths, steps);
    transitions_->lend(plant_);
  }
  if (schedule.sensor_noise.data == nullptr) return;
  const Index columns = plant_.noises() + schedule.sensor_noise.rows;
  dw_.resize(plant_.sensors() * columns);
  plant_.dw = {dw_.data(), plant_.sensors(), columns, 0,
               schedule.sensor_noise.varies() || given().dw.varies()};
  if (!plant_.dw.rewritten) write_sensor_noise(0, 0);
}

StepMatrices::~StepMatrices() = default;

void StepMatrices::write_transition(double length) {
  length_ = kInfinity;
  transitions_->write(std::max(0.0, length));
  length_ = length;
}

bool StepMatrices::write_sensor_noise(Index row, Index step) {
  const Index columns = plant_.dw.columns, readings = schedule_.sensor_noise.rows;
  const PackedStack& own = given().dw;
  bool rewritten = false;
  const auto put = [&](Index i, Index j, double value) {
    rewritten |= std::exchange(dw_[i * columns + j], value) != value;
  };
  for (Index i = 0; i < model_.equations; ++i) {
    for (Index j = 0; j < own.columns; ++j) put(i, j, own.at(step)[i * own.columns + j]);
  }
  const double* noise = schedule_.sensor_noise.at(row);
  const Index top = model_.equations, left = columns - readings;
  for (Index i = 0; i < readings; ++i) {
    if (!schedule_.factored) put(top + i, left + i, std::sqrt(noise[i]));
    for (Index j = 0; schedule_.factored && j < readings; ++j) {
      put(top + i, left + j, noise[i * readings + j]);
    }
  }
  return rewritten;
}

}  // namespace obsfilt::recursion
