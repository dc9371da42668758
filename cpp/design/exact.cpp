#include "design/exact.hpp"

#include "gains/choice.hpp"
#include "structure/detectability.hpp"

namespace obsfilt::design {
namespace {

// The Kalman gain for unit noise on every state and row.
Dense stabilizing_gain(const Table& table, bool discrete) {
  const DenseSystem s = table.system(table.d());
  const Index states = s.a.rows();
  const Dense noise = identity(states + s.c.rows());
  const LaggedProblem problem{
      {s.a, noise.top(states), s.c, noise.below(states), discrete}, s.a.top(0), noise.top(0)};
  return choose_gains(problem, {}).l;
}

}  // namespace

void split_exact(Table& table, bool discrete, RankRule& rule) {
  const DenseSystem noisy = table.system(table.w());
  // Noise on every constraint leaves none clean, wherever else it reaches.
  if (rule.rank(singular_values(noisy.d), table.size) == noisy.d.rows()) return;
  const InputContaining reach = input_containing(noisy, rule, table.size);
  if (reach.clean_outputs.dim() == 0) return;
  Table quiet = table;
  quiet.blind_to(table.w(), reach);
  quiet.keep_states(reach.outside);
  quiet.update_size();
  const DenseSystem s = quiet.system(quiet.d());
  const Subspace hidden = undetectable(s.a, s.c, {discrete}, rule, quiet.size);
  quiet.keep_states(hidden.outside);
  const Dense followed = quiet.dynamics - stabilizing_gain(quiet, discrete) * quiet.constraints;

  table.constraints = reach.clean_outputs.outside.t() * table.constraints;
  const Dense stack = table.stacked();
  const Dense exact_columns = stack.cols(table.x()) * reach.outside * hidden.outside;
  table.set_stack(hstack({stack.left(table.w().end()), exact_columns, stack.cols(table.known())}));
  table.exact = without_cols(followed, quiet.w());
  table.exact_start = quiet.start;
  table.keep_states(hstack({reach.inside, reach.outside * hidden.inside}));
}

}  // namespace obsfilt::design
