// The matrices of one step of the recursion, and the gains that are found for it.
#pragma once

#include <vector>

#include "filtering/panel.hpp"
#include "filtering/stacks.hpp"

namespace obsfilt::recursion {

constexpr double square(double value) { return value * value; }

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

  // Zeroes the pairs of entries of A that are rounding in any units: the sines of a rotation by pi,
  // and the cosines of one by half of that. A free direction would seem to show through them.
  void drop_faint_couplings();

  // out = [C; A; Cz] state, and the sum of the squares of its terms.
  void multiply(const double* state, double* out) {
    if (is_sparse()) return multiply_sparse<false>(state, out);
    combine(state_columns(), {state}, out);
  }
  void multiply_squares(const double* state, double* out);
  bool is_sparse() const { return !column_starts_.empty(); }

  // Throws AccuracyError, with the cure for that trouble of the covariance.
  enum Trouble { kOverflow, kSwampedReading, kVaguePrior };
  [[noreturn]] void fail(Trouble trouble) const;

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
  // Of those innovations: 0 for a sensor that is missing or tells nothing new.
  Vector variances;

 private:
  struct Block {
    PackedStack source;
    Index offset;  // In `model`.
  };

  struct Entry {
    Index row;
    double value;
  };

  void index_entries();
  template <bool kSquares>
  void multiply_sparse(const double* state, double* out) const;

  const Index first_noise_;
  std::vector<Block> pending_;
  // [C; A; Cz] by columns, if it is constant, large and mostly zero.
  std::vector<Entry> entries_;
  std::vector<Index> column_starts_;
};

}  // namespace obsfilt::recursion
