#include "gains/choice.hpp"

#include "gains/limit.hpp"
#include "gains/noise_zeros.hpp"
#include "runtime/design_tolerances.hpp"

namespace obsfilt {
namespace {

FilterGains solve(const RiccatiGains& solver, const Goal& goal,
                  double within = tolerances::kLeastLevel) {
  if (goal.objective != Criterion::kHinf) solver.require_finite_h2();
  if (goal.by_lmi) {
    FilterGains gains = goal.by_lmi(solver.problem().with_registers());
    if (solver.problem().delay > 0) gains.p.reset();
    return gains;
  }
  return goal.objective == Criterion::kH2 ? solver.kalman() : solver.hinf(goal.gamma, within);
}

FilterGains solve(const NoiseStep& step, const Goal& goal) {
  return step.restored(solve(step.solver, goal));
}

// The large gains of a low gamma may not go with the slow poles of the last step.
FilterGains under_gamma(const LaggedProblem& problem, const std::vector<NoiseStep>& steps,
                        const Goal& goal) {
  for (std::size_t k = steps.size() - 1; k > 0; --k) {
    FilterGains gains;
    const auto meets_gamma = [&] {
      gains = solve(steps[k], goal);
      return problem.hinf_norm(gains) < gains.gamma.value_or(kInfinity) * (1 + tolerances::kLevel);
    };
    if (attempt(meets_gamma).value_or(false)) return gains;
  }
  return solve(steps[0], goal);
}

}  // namespace

FilterGains choose_gains(const RiccatiGains& exact, const Goal& goal) {
  const LaggedProblem& problem = exact.problem();
  if (!exact.solved() && exact.failure().reason.impossible) throw exact.failure();
  const Modes zeros = exact.solved() && !exact.fragile() ? Modes{} : boundary_zeros(problem);
  if (exact.solved() && zeros.empty()) return solve(exact, goal);
  const WeakeningSteps descent = descend_h2(exact, zeros);
  if (!descent.shortfall || goal.objective == Criterion::kH2) {
    FilterGains gains = solve(descent.steps.back(), goal);
    gains.shortfall = descent.shortfall;
    return gains;
  }
  if (!goal.gamma) {
    return descend_gamma(
        problem, zeros, descent.shortfall->modes,
        [&](const RiccatiGains& solver, double within) { return solve(solver, goal, within); });
  }
  FilterGains gains = under_gamma(problem, descent.steps, goal);
  gains.shortfall = Shortfall{descent.shortfall->modes};
  return gains;
}

}  // namespace obsfilt
