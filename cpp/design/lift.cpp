#include "design/lift.hpp"

#include <cmath>

#include "structure/detectability.hpp"

namespace obsfilt::design {
namespace {

// Zeros are restored up to this size, or a later balancing would take rounding for a signal in
// small units. Anything larger stays, since slow modes magnify the loss of a weak coupling.
double rounding_in(const Table& table) { return tolerances::kRounding * table.size; }

// [B; D], once a change of state has absorbed the derivatives of m; that changes `start` too.
Dense without_derivatives(const Dense& on_state, const Dense& inputs, Dense& start,
                          const Equations& equations, double size) {
  const Table& original = equations.table;
  const Index states = on_state.cols(), width = original.measurements;
  if (inputs.cols() == width) return inputs;
  const DenseSystem s = original.system(original.d());
  // What the start gives each derivative of y.
  std::vector<Dense> derivatives;
  Dense sensed = s.c.below(s.c.rows() - equations.sensors);
  for (Index first = width; first < inputs.cols(); first += width, sensed = sensed * s.a) {
    derivatives.push_back(sensed * original.start);
  }
  const Dense by_order = inputs.copy();
  for (Index order = derivatives.size(); order > 0; --order) {
    const Dense block = by_order.cols({order * width, width}), absorbed = block.top(states);
    if (size_of(block.below(states)) > tolerances::kInclusion * size) {
      throw Refusal{reasons::kDerivativeForExactRows};
    }
    by_order.cols({(order - 1) * width, width}).add(on_state * absorbed);
    start = start - absorbed.left(equations.sensors) * derivatives[order - 1];
  }
  return by_order.left(width);
}

// Puts a register for y, in these units, in front of the observer.
void store_y(Observer& observer, const Dense& scales) {
  const Index ny = scales.rows();
  observer.a = padded(hstack({observer.a, observer.by % scales.t()}), ny, 0);
  observer.c = hstack({observer.c, observer.dy % scales.t()});
  observer.by = block_diagonal(observer.by.left(0), diagonal_matrix(1 / scales));
  observer.dy = zeros(observer.dy.rows(), ny);
  observer.bu = padded(observer.bu, ny, 0);
  observer.initial_map = padded(observer.initial_map, ny, 0);
}

}  // namespace

LaggedProblem regular_problem(const Reduction& reduction) {
  const Table &table = reduction.table, &given = reduction.equations.table;
  const Units& units = reduction.equations.units;
  const Span x = table.x(), y = x.next(table.constraints.rows());
  const Dense stack = cleaned(table.stacked().left(table.w().end()), rounding_in(table));
  // An entry of A that the reduction has not touched is data, however small.
  const Entries data(given.dynamics.cols(given.x()), rounding_in(table));
  for (Index j = 0; j < x.count; ++j) {
    for (Index i = 0; i < x.count; ++i) {
      if (stack(i, j) == 0 && data.has(table.dynamics(i, j))) stack(i, j) = table.dynamics(i, j);
    }
  }
  const Dense on_state = stack.cols(x), on_noise = stack.cols(table.w()) / units.noises.t();
  return {{on_state.rows(x) * units.rate, on_noise.rows(x) * units.rate, on_state.rows(y),
           on_noise.rows(y), reduction.equations.discrete},
          on_state.below(y.end()) % units.outputs,
          on_noise.below(y.end()) % units.outputs,
          reduction.feedthrough,
          reduction.lag};
}

Observer lift(const Reduction& reduction, const FilterGains& gains, bool feedthrough) {
  const Equations& equations = reduction.equations;
  const Units& units = equations.units;
  const Index ny = equations.sensors;
  Table table = reduction.table;
  // The filter's registers hold z in the user's units, and the table's in its own.
  std::vector<Dense> state_units(1 + reduction.lag, units.outputs);
  state_units[0] = filled(table.dynamics.rows(), 1, 1);
  const Dense l = gains.l / vstack(state_units) / units.rate;
  table.delay_outputs(reduction.lag);

  const Index states = table.dynamics.rows() + table.exact.rows();
  const Dense rows =
      without_cols(vstack({table.dynamics - l * table.constraints,
                           hstack({zeros(table.exact.rows(), table.known().start), table.exact}),
                           table.outputs - gains.j / units.outputs * table.constraints}),
                   table.w());
  const Dense on_state = rows.left(states), c = on_state.below(states);
  c.assign(cleaned(c, rounding_in(equations.table)));
  Dense start = vstack({table.start, table.exact_start});
  const Dense inputs =
      without_derivatives(on_state, rows.beyond(states), start, equations, table.size);
  Dense d = cleaned(inputs.below(states), rounding_in(equations.table));
  // The terms that a gain adds to C and to D cancel each other, so even the weakest must stay.
  if (is_zero(gains.j) && largest(d.left(ny)) <= tolerances::kLiftedFeedthrough * table.size) {
    d.left(ny).fill(0);
  }
  const Dense b = inputs.top(states) * units.rate / units.measurements.t();
  d = d / units.measurements.t() % units.outputs;
  Observer observer{on_state.top(states) * units.rate,
                    b.left(ny),
                    c % units.outputs,
                    b.beyond(ny),
                    d.left(ny),
                    d.beyond(ny),
                    start,
                    equations.discrete,
                    reduction.delay};
  if (equations.stores_y) store_y(observer, units.measurements.top(ny));
  if (!feedthrough && !is_zero(observer.dy)) throw Refusal{reasons::kNeedsFeedthrough};
  return observer;
}

}  // namespace obsfilt::design
