#include "design/reduction.hpp"

#include "design/derivatives.hpp"
#include "design/exact.hpp"
#include "design/loud_noise.hpp"
#include "runtime/memory.hpp"

namespace obsfilt::design {

Reduction finish_reduction(const Equations& equations, Unbiased unbiased, Timing timing,
                           RankRule& rule) {
  Table& table = unbiased.table;
  const bool feeds_through = timing.feedthrough || equations.stores_y;
  const Index least = unbiased.delay + (unbiased.needs_feedthrough && !feeds_through);
  if (least > 0 && !equations.discrete) throw Refusal{reasons::kNeedsFeedthrough};
  const Index delay = timing.delay.value_or(least);
  if (delay < least) {
    throw Refusal{.reason = reasons::kDelayTooShort,
                  .margins = rule.margins(table.size),
                  .delay = delay,
                  .least_delay = least,
                  .feedthrough = timing.feedthrough};
  }
  split_exact(table, equations.discrete, rule);
  if (!equations.discrete) differentiate_exact_rows(table, table.constraints.rows(), rule);
  if (table.rewritten) separate_loud_noise(table, equations.units.noises, feeds_through);
  // Further delay is left to the gains: behind a long register, an unstable zero would look
  // harmless.
  const Index lag = delay - unbiased.delay;
  if (lag > 0) require_room_for_delay(table.dynamics.rows(), table.outputs.rows(), delay);
  return {equations, table, delay, lag, feeds_through};
}

Reduction reduce(const SolvedPlant& plant, Timing timing, RankRule& rule) {
  const Equations equations = write_equations(plant, rule, timing.feedthrough);
  Unbiased unbiased = remove_unknowns(equations, rule);
  remove_hidden_modes(unbiased.table, equations, rule);
  return finish_reduction(equations, unbiased, timing, rule);
}

Index least_delay(const SolvedPlant& plant, RankRule& rule) {
  const Equations equations = write_equations(plant, rule, true);
  Unbiased unbiased = remove_unknowns(equations, rule);
  if (const auto doubt = remove_hidden_modes(unbiased.table, equations, rule)) throw *doubt;
  return unbiased.delay;
}

void require_room_for_delay(Index states, Index outputs, Index delay) {
  const double order = states + double(delay) * outputs, bytes = 8 * 24 * order * order;
  if (bytes <= kAlwaysAvailable) return;
  require_memory(bytes, "an observer with delay " + with_commas(delay),
                 "use a shorter delay, or kalman_filter(smooth=True) for a whole record");
}

}  // namespace obsfilt::design
