#include "design/unknowns.hpp"

#include "runtime/parallel.hpp"
#include "structure/detectability.hpp"

namespace obsfilt::design {
namespace {

// What rows see of all that is arbitrary at one step: the state within S*, and d.
Dense on_reach(const Dense& rows, const Table& table, const InputContaining& reach) {
  return hstack({rows.cols(table.x()) * reach.inside, rows.cols(table.d())});
}

// The least L for which y(0..k+L) determines z(k), whatever d is.
Index least_delay(const Equations& equations, const InputContaining& reach, RankRule& rule) {
  const Table& table = equations.table;
  const Dense seeing = reach.clean_outputs.outside.t() * on_reach(table.constraints, table, reach);
  Dense unseen = full_svd(seeing).v.beyond(std::min(seeing.rows(), seeing.cols()));
  const Dense successor = reach.inside.t() * on_reach(table.dynamics, table, reach);
  const Dense outputs = on_reach(table.outputs, table, reach);
  for (Index delay = 0; true; ++delay) {
    if (rule.vanishes(outputs * unseen, table.size)) return delay;
    poll_interrupt();
    const Dense exposed = rule.compress(unseen.top(reach.dim()), 1).cokernel;
    const Dense staying = rule.compress(exposed.t() * successor * unseen, table.size).kernel;
    if (staying.cols() == unseen.cols()) break;
    unseen = unseen * staying;
  }
  throw Refusal{
      reasons::kUnseenMotion, rule.margins(table.size),
      rows_in_use(outputs * unseen, rule.inclusion() * table.size),
      rows_in_use(unseen.rows({reach.dim(), equations.named_unknowns}), rule.inclusion())};
}

void cancel_in_outputs(Table& table, const InputContaining& reach) {
  const Dense seeing = reach.clean_outputs.outside.t() * table.constraints;
  const Dense weights = least_squares(on_reach(seeing, table, reach).t(),
                                      on_reach(table.outputs, table, reach).t(), kEpsilon);
  table.outputs = table.outputs - weights.t() * seeing;
}

// Whether, but for d, z would see no undetectable mode.
bool is_masked_by_d(const Equations& equations, RankRule& rule) {
  const Table& table = equations.table;
  if (table.unknowns == 0 || equations.named_unknowns == 0) return false;
  const DenseSystem s = table.system(table.d());
  RankRule own(rule.tol);
  const Subspace blind = undetectable(s.a, s.c, {equations.discrete}, own, table.size);
  return rule.vanishes(table.outputs.cols(table.x()) * blind.inside, table.size);
}

}  // namespace

Unbiased remove_unknowns(const Equations& equations, RankRule& rule) {
  Unbiased unbiased{equations.table};
  Table& table = unbiased.table;
  if (table.unknowns == 0) return unbiased;
  InputContaining reach = input_containing(table.system(table.d()), rule, table.size);
  unbiased.delay = least_delay(equations, reach, rule);
  if (unbiased.delay > 0) {
    if (!equations.discrete) throw Refusal{reasons::kDerivativeToCancelD, rule.margins(table.size)};
    table.delay_outputs(unbiased.delay);
    reach = input_containing(table.system(table.d()), rule, table.size);
  }
  unbiased.needs_feedthrough = !rule.vanishes(on_reach(table.outputs, table, reach), table.size);
  if (unbiased.needs_feedthrough) cancel_in_outputs(table, reach);
  table.blind_to(table.d(), reach);
  table.divide_by(reach.inside);
  table.set_stack(without_cols(table.stacked(), table.d()));
  table.unknowns = 0;
  table.update_size();
  return unbiased;
}

std::optional<Refusal> remove_hidden_modes(Table& table, const Equations& equations,
                                           RankRule& rule) {
  const Table& given = equations.table;
  const DenseSystem s = table.system(table.d());
  const Dense z = table.outputs.cols(table.x());
  const HiddenModes hidden =
      hidden_modes(s.a, s.c, z, {equations.discrete}, rule, table.size,
                   equations.as_given ? given.dynamics.cols(given.x()) : Dense());
  if (!hidden.unstable.empty()) {
    Refusal refusal{reasons::kTooSlowToTell, {}, hidden.moved, {}, hidden.unstable};
    for (Complex& mode : refusal.modes) mode *= equations.units.rate;
    if (hidden.doubtful) throw refusal;
    refusal.reason = is_masked_by_d(equations, rule) ? reasons::kMaskedByD : reasons::kUndetectable;
    refusal.margins = rule.margins(table.size);
    throw refusal;
  }
  const double share = size_of(z * hidden.idle) / table.size;
  table.divide_by(hidden.idle);
  if (hidden.scattered) return Refusal{reasons::kScatteredMode};
  if (share > rule.tol) return Refusal{.reason = reasons::kFaintlyInZ, .value = share};
  return std::nullopt;
}

}  // namespace obsfilt::design
