#include "filtering/step.hpp"

#include "filtering/layout.hpp"

namespace obsfilt::recursion {
namespace {

Rows lay_out(const VaryingPlant& plant, Index past_rows) {
  const Index x = padded(plant.sensors()), z = x + padded(plant.states());
  const Index past = z + padded(plant.targets());
  return {x, z, past, past + padded(past_rows)};
}

}  // namespace

Step::Step(const VaryingPlant& plant, Index past_rows)
    : plant(plant),
      states(plant.states()),
      sensors(plant.sensors()),
      targets(plant.targets()),
      rows(lay_out(plant, past_rows)),
      model(Matrix::Zero(rows.past, padded(states) + plant.inputs() + plant.noises())),
      multipliers(Matrix::Zero(rows.end, padded(sensors))),
      variances(Vector::Zero(padded(sensors))),
      first_noise_(padded(states) + plant.inputs()) {
  const auto add_columns = [&](Index column, const Stack& y, const Stack& x, const Stack& z) {
    const Index top = column * rows.past;
    pending_.insert(pending_.end(), {{y, top}, {x, top + rows.x}, {z, top + rows.z}});
  };
  add_columns(0, plant.c, plant.a, plant.cz);
  add_columns(padded(states), plant.du, plant.bu, plant.dzu);
  add_columns(first_noise_, plant.dw, plant.bw, plant.dzw);
}

void Step::load(Index step) {
  for (const auto& [source, offset] : pending_) {
    rows_to_columns(source.at(step), source.rows, source.columns, model.data() + offset, rows.past);
  }
  if (number < 0)
    std::erase_if(pending_, [](const Block& block) { return !block.source.varies(); });
  number = step;
}

}  // namespace obsfilt::recursion
