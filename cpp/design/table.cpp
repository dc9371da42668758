#include "design/table.hpp"

#include "structure/detectability.hpp"

namespace obsfilt::design {

DenseSystem Table::system(Span inputs) const {
  return {dynamics.cols(x()), dynamics.cols(inputs), constraints.cols(x()),
          constraints.cols(inputs)};
}

Dense Table::stacked() const { return vstack({dynamics, constraints, outputs}); }

void Table::set_stack(const Dense& stack) {
  const Span middle = x().next(constraints.rows());
  dynamics = stack.top(middle.start);
  constraints = stack.rows(middle);
  outputs = stack.below(middle.end());
  rewritten = true;
}

void Table::update_size() { size = std::max(size, size_of(stacked().left(w().end()))); }

void Table::keep_states(const Dense& basis) {
  const Index before = dynamics.rows();
  dynamics = basis.t() * dynamics;
  start = basis.t() * start;
  const Dense stack = stacked();
  set_stack(hstack({stack.left(before) * basis, stack.beyond(before)}));
}

void Table::divide_by(const Dense& subspace) {
  if (subspace.cols() == 0) return;
  const Index before = dynamics.rows();
  const Elimination quotient = eliminate(subspace, dynamics.left(before), constraints.left(before));
  dynamics = quotient.applied_to(dynamics);
  start = quotient.applied_to(start);
  const Dense stack = stacked();
  set_stack(hstack({take_cols(stack, quotient.rest), stack.beyond(before)}));
}

void Table::blind_to(Span inputs, const InputContaining& reach) {
  dynamics = dynamics + reach.injection * constraints;
  constraints = reach.clean_outputs.inside.t() * constraints;
  const Dense stack = stacked();
  stack.cols(inputs).fill(0);
  set_stack(stack);
}

Dense Table::add_registers(const Dense& rows, Index steps) {
  const Index states = dynamics.rows(), width = rows.rows(), added = steps * width;
  if (added == 0) return rows;
  const auto widened = [&](const Dense& block) {
    return hstack({block.left(states), zeros(block.rows(), added), block.beyond(states)});
  };
  const Dense first = widened(rows), held = eye(added, first.cols(), states);
  set_stack(widened(stacked()));
  dynamics = vstack({dynamics, first, held.top(added - width)});
  start = padded(start, added, 0);
  return held.below(added - width);
}

}  // namespace obsfilt::design
