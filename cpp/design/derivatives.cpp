#include "design/derivatives.hpp"

#include "runtime/parallel.hpp"

namespace obsfilt::design {
namespace {

void solve_for_unknowns(Table& table, Index count, RankRule& rule) {
  const Span d = table.d();
  const Dense rows = table.constraints.top(count);
  const Compression seen = rule.compress(rows.cols(d), table.size);
  if (seen.rank() == 0) return;
  table.constraints = vstack({seen.cokernel.t() * rows, table.constraints.below(count)});
  const Dense stack = table.stacked(), left = stack.cols(d) * seen.kernel;
  stack.subtract(stack.cols(d) * seen.pseudoinverse() * rows);
  table.set_stack(hstack({stack.left(d.start), left, stack.beyond(d.end())}));
  table.unknowns = left.cols();
  table.update_size();
}

// Of rows over the known columns, the last of which they leave unused.
Dense derivative_of(const Dense& rows, const Table& table) {
  const Index states = table.exact.rows();
  const Dense derivative = rows.left(states) * table.exact;
  const Dense higher = derivative.beyond(states + table.measurements);
  higher.add(rows.cols({states, higher.cols()}));
  return derivative;
}

void solve_for_states(Table& table, const Dense& clean, RankRule& rule) {
  const Compression seen = rule.compress(clean.cols(table.x()), table.size);
  if (seen.rank() == 0) return;
  // The rows say that coimage' x = fixed known.
  const Dense fixed =
      padded(-(seen.image.t() * clean.cols(table.known())) / seen.values, 0, table.measurements);
  table.set_stack(padded(table.stacked(), 0, table.measurements));
  table.exact = padded(table.exact, 0, table.measurements);
  const Dense equations = seen.coimage.t() * table.dynamics;
  equations.cols(table.known()).subtract(derivative_of(fixed, table));
  table.constraints = vstack({equations, table.constraints});
  const Dense stack = table.stacked();
  stack.cols(table.known()).add(stack.cols(table.x()) * seen.coimage * fixed);
  table.set_stack(stack);
  table.keep_states(seen.kernel);
  table.update_size();
}

}  // namespace

void differentiate_exact_rows(Table& table, Index count, RankRule& rule) {
  const Index others = table.constraints.rows() - count;
  const auto pending = [&] { return table.constraints.rows() - others; };
  while (true) {
    poll_interrupt();
    solve_for_unknowns(table, pending(), rule);
    const Dense rows = table.constraints.top(pending());
    const Compression noise = rule.compress(rows.cols(table.w()), table.size);
    if (noise.rank() == rows.rows()) return;
    table.constraints = vstack({noise.image.t() * rows, table.constraints.below(rows.rows())});
    table.rewritten = true;
    solve_for_states(table, noise.cokernel.t() * rows, rule);
  }
}

}  // namespace obsfilt::design
