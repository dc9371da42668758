// The matrices of one step of the recursion, and the gains that are found for it.
#pragma once

#include <vector>

#include "filtering/panel.hpp"
#include "filtering/stacks.hpp"

namespace obsfilt::recursion {

// A variance outside these bounds has lost digits to underflow, or is about to overflow.
constexpr double kLeastVariance = 1e-290, kLargestVariance = 1e300;

// Where each group of rows starts; y starts at 0. Groups are padded with rows of zeros. The rows
// from `past` on belong to the smoother.
struct Rows {
  Index x, z, past, end;
};

class Step {
 public:
  explicit Step(const VaryingPlant& plant, Index past_rows = 0);

  // Fetches the matrices that differ from those of the step loaded before.
  void load(Index step);

  Panel state_columns() { return panel(model, 0, rows.past, 0, states); }
  Panel input_columns() { return panel(model, 0, rows.past, padded(states), first_noise_); }
  Panel noise_columns() { return panel(model, 0, rows.past, first_noise_, model.cols()); }

  const VaryingPlant plant;
  const Index states, sensors, targets;
  const Rows rows;
  Index number = -1;
  // [C Du Dw; A Bu Bw; Cz Dzu Dzw], with the first block of columns padded.
  Matrix model;
  // Column i: the gain from sensor i's innovation, given the sensors before it, to each later row.
  Matrix multipliers;
  // Of those innovations: 0 for a sensor that is missing or tells nothing new, and infinite for one
  // that saw a diffuse part of the state.
  Vector variances;

 private:
  struct Block {
    Stack source;
    Index offset;  // In `model`.
  };

  const Index first_noise_;
  std::vector<Block> pending_;
};

}  // namespace obsfilt::recursion
