#include "filtering/finite_horizon/design.hpp"

#include "filtering/finite_horizon/gamma_recursion.hpp"
#include "filtering/finite_horizon/growth.hpp"
#include "filtering/finite_horizon/reduction.hpp"
#include "filtering/layout.hpp"

namespace obsfilt::recursion {
namespace {

// Turns the multipliers of one step into the matrices of the filter for the recursion's plant.
class GainWriter {
 public:
  explicit GainWriter(const Step& step)
      : step_(step),
        rows_(step.rows),
        states_(step.states),
        sensors_(step.sensors),
        gains_(rows_.past - rows_.x, sensors_),
        closed_(rows_.past - rows_.x, padded(states_)) {}

  void write(const VaryingObserver& observer, Index step) {
    solve_gains();
    const Index height = closed_.rows(), stride = rows_.past;
    for (Index j = 0; j < states_; j += simd::kWidth) {
      const double* columns = &step_.model(0, j);
      for_tiles<kTileHeight>(height, [&]<int R>(Index row) {
        RegisterTile<R> tile;
        tile.load(columns + rows_.x + row, stride);
        tile.template add_product<-1>(gains_.data() + row, height, sensors_, columns, 1, stride);
        tile.store(&closed_(row, j), height);
      });
    }
    copy_rows(closed_, 0, observer.a, step);
    copy_rows(gains_, 0, observer.by, step);
    copy_rows(closed_, rows_.z - rows_.x, observer.c, step);
    copy_rows(gains_, rows_.z - rows_.x, observer.dy, step);
  }

 private:
  // Each multiplier acts on what the earlier sensors left of an innovation; this undoes that.
  void solve_gains() {
    const Index height = gains_.rows();
    for (Index i = sensors_ - 1; i >= 0; --i) {
      double* gain = gains_.data() + i * height;
      const double* column = &step_.multipliers(0, i);
      for (Index r = 0; r < height; r += simd::kWidth) {
        simd::store(gain + r, simd::load(column + rows_.x + r));
      }
      for (Index later = i + 1; later < sensors_; ++later) {
        subtract_scaled(gain, column[later], gains_.data() + later * height, height);
      }
    }
  }

  static void copy_rows(const Matrix& source, Index first_row, const OutputStack& out, Index step) {
    columns_to_rows(source.data() + first_row, source.rows(), out.rows, out.columns, out.at(step));
  }

  const Step& step_;
  const Rows rows_;
  const Index states_, sensors_;
  Matrix gains_, closed_;
};

// Replaces a gain on the residuals by the whole gain on y.
void lift_gain(const OutputStack& gain, const PackedStack& direct,
               const PackedStack& residual_from_y, Index step, Vector& scratch) {
  copy_entry(gain, step, scratch.data());
  copy_entry(direct, step, gain.at(step));
  add_product(gain.at(step), 1, {scratch.data(), gain.rows, gain.columns}, 0, residual_from_y,
              step);
}

// Bu = T' Bu - By Du and Du = Dzu - Dy Du cancel the known inputs.
void cancel_inputs(const FilterProblem& problem, const VaryingObserver& observer, Index step) {
  const VaryingPlant& plant = problem.plant;
  map_next(problem, plant.bu, step, observer.bu.at(step));
  add_product(observer.bu.at(step), -1, observer.by, step, plant.du, step);
  copy_entry(plant.dzu, step, observer.du.at(step));
  add_product(observer.du.at(step), -1, observer.dy, step, plant.du, step);
}

}  // namespace

void map_next(const FilterProblem& problem, const PackedStack& stack, Index step, double* target) {
  if (!problem.maps) return copy_entry(stack, step, target);
  std::fill_n(target, problem.maps->rows * stack.columns, 0.0);
  add_product(target, 1, *problem.maps, step + 1, stack, step);
}

DesignOutcome design_filter(const FilterProblem& problem, std::optional<double> gamma,
                            const VaryingObserver& observer) {
  ReducedPlant reduced;
  if (problem.maps) reduced = reduce(problem.plant, *problem.maps, problem.steps);
  const VaryingPlant& plant = problem.maps ? reduced.plant : problem.plant;
  const auto least = [&] { return least_gamma(plant, problem.initial_factor, problem.steps); };
  const double chosen = gamma ? *gamma : least();

  GammaRecursion recursion(plant);
  GainWriter writer(recursion.step);
  GrowthCheck growth(recursion);
  Vector scratch(std::max(plant.states(), plant.targets()) * plant.sensors());
  recursion.restart(problem.initial_factor);
  for (Index step = 0; step < problem.steps; ++step) {
    // Where z is found exactly, the worst disturbance gains nothing and gamma plays no part.
    if (!recursion.advance(step, chosen == 0 ? kInfinity : chosen)) return {least(), step};
    writer.write(observer, step);
    growth.advance(observer);
    if (problem.maps) {
      lift_gain(observer.by, reduced.state_from_y, reduced.residual_from_y, step, scratch);
      lift_gain(observer.dy, reduced.target_from_y, reduced.residual_from_y, step, scratch);
    }
    if (problem.plant.inputs() > 0) cancel_inputs(problem, observer, step);
  }
  return {chosen, std::nullopt};
}

}  // namespace obsfilt::recursion
