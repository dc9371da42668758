#include "filtering/finite_horizon/reduction.hpp"

#include <array>
#include <cmath>
#include <string>

#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

// Gaussian elimination of x from the table
//
//                   x         s    y    w
//          0  =  [ T         -I    0    0      ]
//          0  =  [ C          0   -I    Dw     ]
//         s'  =  [ T' A       0    0    T' Bw  ]
//          z  =  [ Cz         0    0    Dzw    ].
//
// Each entry is compared with its own terms, so no decision depends on the units.
class Elimination {
 public:
  Elimination(const VaryingPlant& plant, const PackedStack& maps)
      : plant_(plant),
        maps_(maps),
        states_(plant.states()),
        order_(maps.rows),
        first_state_(order_ + plant.sensors()),
        first_target_(first_state_ + order_),
        height_(first_target_ + plant.targets()),
        first_y_(states_ + order_),
        first_w_(first_y_ + plant.sensors()),
        width_(first_w_ + plant.noises()),
        table_(height_, width_),
        sizes_(height_, width_),
        row_scales_(height_),
        column_scales_(states_),
        used_(height_) {}

  void run(Index step, bool state_matters) {
    fill(step);
    choose_scales();
    std::fill(used_.begin(), used_.end(), false);
    for (Index rank = 0; rank < order_; ++rank) {
      if (eliminate_one(0, order_)) continue;
      throw InputError("T has " + std::to_string(order_) + " rows but rank " +
                       std::to_string(rank) + at(step) + "; leave out the dependent rows");
    }
    while (eliminate_one(order_, first_state_)) {
    }
    for (Index i = state_matters ? first_state_ : first_target_; i < height_; ++i) {
      for (Index j = 0; j < states_; ++j) {
        if (is_real(i, j)) refuse(i, step);
      }
    }
  }

  // Writes the coefficients of s, w and y in the rows of the residuals, the states or z.
  void write(Index first_row, Index step, const OutputStack& s, const OutputStack& w,
             const OutputStack& y, double y_sign) const {
    write_block(first_row, states_, 1, s, step);
    write_block(first_row, first_w_, 1, w, step);
    write_block(first_row, first_y_, y_sign, y, step);
  }

 private:
  void place(const PackedStack& stack, Index step, Index first_row, Index first_column) {
    const double* source = stack.at(step);
    for (Index i = first_row; i < first_row + stack.rows; ++i) {
      for (Index j = first_column; j < first_column + stack.columns; ++j) {
        sizes_(i, j) = std::abs(table_(i, j) = *source++);
      }
    }
  }

  void place_mapped(const PackedStack& stack, Index step, Index first_column) {
    const double *map = maps_.at(step + 1), *source = stack.at(step);
    for (Index i = 0; i < order_; ++i) {
      double* __restrict row = table_.data() + (first_state_ + i) * width_ + first_column;
      double* __restrict sizes = sizes_.data() + (first_state_ + i) * width_ + first_column;
      for (Index k = 0; k < states_; ++k) {
        const double weight = map[i * states_ + k];
        if (weight == 0) continue;
        for (Index j = 0; j < stack.columns; ++j) {
          const double term = weight * source[k * stack.columns + j];
          row[j] += term;
          sizes[j] += std::abs(term);
        }
      }
    }
  }

  void fill(Index step) {
    table_.setZero();
    sizes_.setZero();
    place(maps_, step, 0, 0);
    place(plant_.c, step, order_, 0);
    place(plant_.dw, step, order_, first_w_);
    place_mapped(plant_.a, step, 0);
    place_mapped(plant_.bw, step, first_w_);
    place(plant_.cz, step, first_target_, 0);
    place(plant_.dzw, step, first_target_, first_w_);
    for (Index i = 0; i < first_state_; ++i) {
      table_(i, states_ + i) = -1;
      sizes_(i, states_ + i) = 1;
    }
  }

  // Scales that equilibrate the coefficients of x, for choosing pivots.
  void choose_scales() {
    column_scales_.setZero();
    for (Index i = 0; i < height_; ++i) {
      double largest = 0;
      for (Index j = 0; j < states_; ++j) largest = std::max(largest, sizes_(i, j));
      row_scales_[i] = largest > 0 ? 1 / largest : 0;
      for (Index j = 0; j < states_; ++j) {
        column_scales_[j] = std::max(column_scales_[j], sizes_(i, j) * row_scales_[i]);
      }
    }
    for (double& scale : column_scales_) scale = scale > 0 ? 1 / scale : 0;
  }

  bool is_real(Index row, Index column) const {
    return std::abs(table_(row, column)) > tolerances::kReductionRank * sizes_(row, column);
  }

  // Eliminates one entry of x with the best pivot among these rows; false if they have none.
  bool eliminate_one(Index first_row, Index end_row) {
    Index row = -1, column = -1;
    double best = 0;
    for (Index i = first_row; i < end_row; ++i) {
      for (Index j = 0; j < states_ && !used_[i]; ++j) {
        const double merit = std::abs(table_(i, j)) * row_scales_[i] * column_scales_[j];
        if (merit > best && is_real(i, j)) best = merit, row = i, column = j;
      }
    }
    if (row < 0) return false;
    used_[row] = true;
    for (Index i = first_row; i < height_; ++i) {
      if (!used_[i]) subtract(i, row, column);
    }
    return true;
  }

  void subtract(Index row, Index pivot_row, Index column) {
    double* __restrict target = &table_(row, 0), * __restrict sizes = &sizes_(row, 0);
    const double *pivot = &table_(pivot_row, 0), *pivot_sizes = &sizes_(pivot_row, 0);
    if (std::abs(target[column]) > tolerances::kReductionRounding * sizes[column]) {
      const double factor = target[column] / pivot[column];
      const double factor_size = sizes[column] / std::abs(pivot[column]);
      for (Index j = 0; j < width_; ++j) {
        target[j] -= factor * pivot[j];
        const double terms = std::abs(factor) * pivot_sizes[j];
        sizes[j] = std::max(sizes[j], std::max(terms, factor_size * std::abs(pivot[j])));
      }
    }
    target[column] = 0;
  }

  void write_block(Index first_row, Index first_column, double sign, const OutputStack& out,
                   Index step) const {
    double* target = out.at(step);
    for (Index i = first_row; i < first_row + out.rows; ++i) {
      const double scale = used_[i] ? 0 : sign;
      for (Index j = first_column; j < first_column + out.columns; ++j) {
        *target++ = std::abs(table_(i, j)) <= tolerances::kReductionRounding * sizes_(i, j)
                        ? 0
                        : scale * table_(i, j);
      }
    }
  }

  std::string at(Index step) const {
    return plant_.varies() || maps_.varies() ? " at step " + std::to_string(step) : "";
  }

  [[noreturn]] void refuse(Index row, Index step) const {
    const std::string wanted = row < first_target_ ? std::to_string(row - first_state_) + " of T A"
                                                   : std::to_string(row - first_target_) + " of Cz";
    throw InfeasibleError("T leaves no unbiased filter" + at(step) + ": row " + wanted +
                          " is no combination of the rows of T and C; add rows to T, for " +
                          "instance until [T; C] has rank " + std::to_string(states_));
  }

  const VaryingPlant plant_;
  const PackedStack maps_;
  const Index states_, order_, first_state_, first_target_, height_, first_y_, first_w_, width_;
  RowMajorMatrix table_, sizes_;
  Vector row_scales_, column_scales_;
  std::vector<char> used_;
};

}  // namespace

ReducedPlant reduce(const VaryingPlant& plant, const PackedStack& maps, Index steps) {
  const Index count = plant.varies() || maps.varies() ? steps : 1;
  ReducedPlant reduced;
  const auto allocate = [&](Index rows, Index columns) {
    double* data = reduced.storage.emplace_back(count * rows * columns).data();
    return OutputStack{data, rows, columns, count > 1 ? rows * columns : 0};
  };
  const auto allocate_line = [&](Index rows) {
    return std::array{allocate(rows, maps.rows), allocate(rows, plant.noises()),
                      allocate(rows, plant.sensors())};
  };
  const auto [c, dw, residual_from_y] = allocate_line(plant.sensors());
  const auto [a, bw, state_from_y] = allocate_line(maps.rows);
  const auto [cz, dzw, target_from_y] = allocate_line(plant.targets());

  Elimination elimination(plant, maps);
  Pacer pacer(plant);
  for (Index step = 0; step < count; ++step) {
    pacer.tick();
    elimination.run(step, step + 1 < steps);
    elimination.write(maps.rows, step, c, dw, residual_from_y, -1);
    elimination.write(maps.rows + plant.sensors(), step, a, bw, state_from_y, 1);
    elimination.write(2 * maps.rows + plant.sensors(), step, cz, dzw, target_from_y, 1);
  }
  reduced.plant = {.a = a, .bw = bw, .c = c, .dw = dw, .cz = cz, .dzw = dzw};
  reduced.state_from_y = state_from_y;
  reduced.target_from_y = target_from_y;
  reduced.residual_from_y = residual_from_y;
  return reduced;
}

}  // namespace obsfilt::recursion
