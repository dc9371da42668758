#include "design/equations.hpp"

#include "design/derivatives.hpp"
#include "model/conditioning.hpp"
#include "structure/descriptor.hpp"

namespace obsfilt::design {
namespace {

// The table, with E x' in place of x'.
Equations balanced_equations(const SolvedPlant& plant) {
  const Balanced& scaled = plant.balanced();
  const Index rows = plant.a.rows(), n = plant.a.cols(), ny = plant.c.rows();
  const Span u{0, plant.u.count()}, w = u.next(plant.w.count()), d = w.next(plant.d.count());
  const double rate = plant.discrete ? 1 : scaled.size;
  const Dense driven = vstack({scaled.b, scaled.d});
  const Dense stack = hstack({vstack({scaled.a, scaled.c}), driven.cols(d), driven.cols(w),
                              eye(driven.rows(), ny, -rows) * -rate, driven.cols(u)}) /
                      rate;
  const Dense outputs = scaled.outputs * rate;
  const Dense measurements = vstack({outputs.top(ny), scaled.inputs.rows(u)});
  const Table table{.dynamics = stack.top(rows),
                    .constraints = stack.rows({rows, ny}),
                    .outputs = stack.below(rows + ny),
                    .start = diagonal_matrix(1 / scaled.states),
                    .exact = zeros(0, measurements.rows()),
                    .exact_start = zeros(0, n),
                    .unknowns = d.count,
                    .noises = w.count,
                    .measurements = measurements.rows(),
                    .size = scaled.size / rate};
  const Units units{measurements, scaled.inputs.rows(w), outputs.below(ny), rate};
  return {table, units, plant.discrete, ny, d.count, !scaled.e};
}

// Variables that E does not see join d; rows that it leaves empty are measurements of zero.
void split_algebraic(Table& table, const Dense& e, RankRule& rule) {
  const Compression split = split_e(e, rule);
  const Dense stack = table.stacked(), x = stack.left(e.cols());
  const Span d{e.cols(), table.unknowns};
  table.set_stack(
      hstack({x * split.coimage, stack.cols(d), x * split.kernel, stack.beyond(d.end())}));
  const auto [differential, algebraic] = semi_explicit(split, table.dynamics);
  table.dynamics = differential;
  table.constraints = vstack({algebraic, table.constraints});
  table.start = split.coimage.t() * table.start;
  table.unknowns += split.kernel.cols();
  table.update_size();
}

// The table in which u has joined d, and is measured by rows just before those of y.
Table with_unknown_u(Table table, Index sensors) {
  const Index inputs = table.measurements - sensors, algebraic = table.constraints.rows() - sensors;
  const Index first = table.d().end(), width = table.dynamics.cols() + inputs;
  const Span w_and_y = table.d().next(table.noises + sensors);
  const Dense stack = table.stacked();
  table.set_stack(hstack({stack.left(first), stack.beyond(w_and_y.end()), stack.cols(w_and_y),
                          zeros(stack.rows(), inputs)}));
  table.unknowns += inputs;
  const Dense measured = eye(inputs, width, first) - eye(inputs, width, width - inputs);
  table.constraints =
      vstack({table.constraints.top(algebraic), measured, table.constraints.below(algebraic)});
  return table;
}

// Lets some entries of m, from `first` on, each with its row, report what those saw `steps` ago.
void delay_measurements(Table& table, Span rows, Index first, Index steps) {
  const auto own_entries = [&] {
    return eye(rows.count, table.dynamics.cols(), table.known().start + first);
  };
  const Dense late = table.add_registers(table.constraints.rows(rows) + own_entries(), steps);
  table.constraints = table.constraints.copy();
  table.constraints.rows(rows).assign(late - own_entries());
}

// Makes use of future algebraic rows, which above index one say something of the present. The
// table's state runs as many steps ahead as they help. So y and z come late, and so does u, which
// until then is unknown.
void run_ahead(Table& table, Index sensors, RankRule& rule, Index y_lag) {
  const Index algebraic = table.constraints.rows() - sensors, inputs = table.measurements - sensors;
  const Table with_u = with_unknown_u(table, sensors);
  const DenseSystem s = with_u.system(with_u.d());
  const OutputNulling consistent =
      output_nulling({s.a, s.b, s.c.top(algebraic), s.d.top(algebraic)}, rule, table.size);
  const Index ahead = consistent.steps;
  if (ahead == 0) return delay_measurements(table, {algebraic, sensors}, 0, y_lag);
  table = with_u;
  delay_measurements(table, {algebraic, inputs}, sensors, ahead);
  delay_measurements(table, {algebraic + inputs, sensors}, 0, ahead + y_lag);
  table.delay_outputs(ahead);

  // Any unknowns that obey the algebraic rows will do to carry the start ahead.
  const DenseSystem longer = table.system(table.d());
  const Dense carried =
      longer.a + padded(longer.b * consistent.friend_gain, 0, longer.a.rows() - s.a.rows());
  for (Index step = 0; step < ahead; ++step) table.start = carried * table.start;
}

}  // namespace

Equations write_equations(const SolvedPlant& given, RankRule& rule, bool feedthrough) {
  const EvenCoordinates* even = given.even_coordinates();
  const SolvedPlant& plant = even ? even->plant : given;
  Equations equations = balanced_equations(plant);
  Table& table = equations.table;
  if (even) {
    rule.tol = std::max(rule.tol, even->tol);
    table.start = table.start * even->inverse;
    equations.as_given = false;
  }
  if (plant.e) split_algebraic(table, *plant.balanced().e, rule);
  const Index algebraic = table.constraints.rows() - equations.sensors;
  if (algebraic > 0 && plant.discrete) {
    // Algebraic rows may always be used at once, so y alone is held back from the estimate.
    run_ahead(table, equations.sensors, rule, feedthrough ? 0 : 1);
    equations.stores_y = !feedthrough;
  } else if (algebraic > 0) {
    differentiate_exact_rows(table, algebraic, rule);
    equations.named_unknowns = 0;
  }
  table.rewritten = false;
  return equations;
}

}  // namespace obsfilt::design
