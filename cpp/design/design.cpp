#include "design/design.hpp"

#include "certificate/exact_map.hpp"
#include "design/lift.hpp"
#include "design/minimal.hpp"
#include "runtime/design_tolerances.hpp"

namespace obsfilt::design {
namespace {

Design certified(const SolvedPlant& plant, const Observer& o, const FilterGains& gains,
                 bool regular) {
  require_finite({o.a, o.by, o.c, o.bu, o.dy, o.du, o.initial_map});
  return {o, gains, certificate::verify(plant, o, gains.gamma), regular};
}

LaggedProblem problem_of(const Plant& plant, Timing timing) {
  const Index delay = timing.delay.value_or(0);
  if (delay > 0) require_room_for_delay(plant.a.rows(), plant.cz.rows(), delay);
  return regular_problem(plant, delay, timing.feedthrough);
}

Design regular_design(const SolvedPlant& plant, const RiccatiGains& solver, const Goal& goal) {
  const FilterGains gains = choose_gains(solver, goal);
  return certified(plant, regular_observer(plant, gains, solver.problem().delay), gains, true);
}

// Whether a moderate gain moves every pole clear of the boundary. A higher gain may come from a
// mode that only rounding shows to the sensors.
bool proves_detectable(const Plant& plant, const Design& regular) {
  return regular.findings.clearly_stable &&
         certificate::has_moderate_gain(plant, regular.observer.by);
}

// A reduction with the solver of its regular problem.
struct Reduced {
  Reduction reduction;
  RiccatiGains solver;
};

// The same proof for a reduced table spares the Schur form that would look for hidden modes. Its
// entries are computed, so the gain is judged in balanced units.
std::optional<Reduced> if_clearly_detectable(const Equations& equations, const Unbiased& unbiased,
                                             Timing timing, RankRule& given_rule) {
  std::optional<Reduced> found;
  failure_of([&] {
    RankRule rule = given_rule;
    const Reduction reduction = finish_reduction(equations, unbiased, timing, rule);
    const RiccatiGains solver(regular_problem(reduction), true);
    if (!solver.solved()) return;
    const double gain = largest(solver.undelayed().l) / equations.units.rate;
    if (!(gain * rule.tol * reduction.table.size <= tolerances::kUnseenCorrection)) return;
    found.emplace(Reduced{reduction, solver});
    given_rule = rule;
  });
  return found;
}

Design reduced_design(const SolvedPlant& plant, const Reduced& reduced, const Goal& goal,
                      Timing timing, const RankRule& rule) {
  const FilterGains gains = choose_gains(reduced.solver, goal);
  const Observer observer = without_idle_states(lift(reduced.reduction, gains, timing.feedthrough));
  std::optional<Design> found;
  // Only registers make states redundant beyond what exact zeros show. A change of state may cost
  // an ill-conditioned observer some digits, and it then keeps them.
  if (observer.a.rows() > plant.a.cols()) {
    failure_of([&] {
      const std::optional<Observer> least = minimal_realization(observer);
      if (!least) return;
      const Design smaller = certified(plant, *least, gains, false);
      const certificate::Findings& check = smaller.findings;
      const double leak = check.leak.value_or(check.error.leak.value_or(0));
      if (leak <= tolerances::kRank) found = smaller;
    });
  }
  if (!found) found = certified(plant, observer, gains, false);
  found->margin = rule.margin;
  return *found;
}

}  // namespace

Design design(const SolvedPlant& plant, const Goal& goal, Timing timing) {
  // Most plants are regular, and a well-behaved Kalman filter proves it sooner than a staircase.
  std::optional<Design> regular;
  // No verdict yet: the reduction may remove the mode at fault.
  std::exception_ptr refusal;
  if (plant.d.count() == 0 && !plant.e) {
    // With exact sensors, only a routine equation shows that the innovations are independent.
    const bool noisy = has_independent_noises(plant.w.to_y);
    if (noisy || (plant.discrete && has_independent_innovations(plant))) {
      const std::exception_ptr failure = failure_of([&] {
        const RiccatiGains solver(problem_of(plant, timing), !noisy);
        if (noisy || solver.solved()) regular = regular_design(plant, solver, goal);
      });
      if (noisy) refusal = failure;
    }
    if (regular && proves_detectable(plant, *regular)) return *regular;
  }

  RankRule rule;
  const Equations equations = write_equations(plant, rule, timing.feedthrough);
  Unbiased unbiased = remove_unknowns(equations, rule);
  if (plant.e || unbiased.table.rewritten) {
    if (const auto reduced = if_clearly_detectable(equations, unbiased, timing, rule)) {
      return reduced_design(plant, *reduced, goal, timing, rule);
    }
  }
  remove_hidden_modes(unbiased.table, equations, rule);
  const Reduction reduction = finish_reduction(equations, unbiased, timing, rule);
  if (plant.e || reduction.table.rewritten) {
    const Reduced reduced{reduction, RiccatiGains(regular_problem(reduction))};
    return reduced_design(plant, reduced, goal, timing, rule);
  }
  if (refusal) std::rethrow_exception(refusal);
  if (!regular) regular = regular_design(plant, RiccatiGains(problem_of(plant, timing)), goal);
  regular->margin = rule.margin;
  return *regular;
}

std::exception_ptr failure_of(const std::function<void()>& action) {
  try {
    action();
    return nullptr;
  } catch (const Refusal&) {
    return std::current_exception();
  } catch (const InfeasibleError&) {
    return std::current_exception();
  } catch (const AccuracyError&) {
    return std::current_exception();
  }
}

bool is_kalman_filter(const Design& found, const Goal& goal) {
  return found.regular && goal.objective == Criterion::kH2 && found.gains.p;
}

}  // namespace obsfilt::design
