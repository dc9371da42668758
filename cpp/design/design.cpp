#include "design/design.hpp"

#include "certificate/exact_map.hpp"
#include "design/lift.hpp"

namespace obsfilt::design {
namespace {

Design certified(const SolvedPlant& plant, const Observer& o, const FilterGains& gains,
                 bool regular) {
  require_finite({o.a, o.by, o.c, o.bu, o.dy, o.du, o.initial_map});
  return {o, gains, certificate::verify(plant, o, gains.gamma), regular};
}

Design regular_design(const SolvedPlant& plant, const Goal& goal, Timing timing) {
  const Index delay = timing.delay.value_or(0);
  if (delay > 0) require_room_for_delay(plant.a.rows(), plant.cz.rows(), delay);
  const FilterGains gains = choose_gains(regular_problem(plant, delay, timing.feedthrough), goal);
  return certified(plant, regular_observer(plant, gains, delay), gains, true);
}

// Whether a moderate gain moves every pole clear of the boundary. A higher gain may come from a
// mode that only rounding shows to the sensors.
bool proves_detectable(const Plant& plant, const Design& regular) {
  return regular.findings.clearly_stable &&
         certificate::has_moderate_gain(plant, regular.observer.by);
}

}  // namespace

Design design(const SolvedPlant& plant, const Goal& goal, Timing timing) {
  // Most plants are regular, and a well-behaved Kalman filter proves it sooner than a staircase.
  std::optional<Design> regular;
  // No verdict yet: the reduction may remove the mode at fault.
  std::exception_ptr refusal;
  if (plant.d.count() == 0 && !plant.e && has_independent_noises(plant.w.to_y)) {
    refusal = failure_of([&] { regular = regular_design(plant, goal, timing); });
    if (regular && proves_detectable(plant, *regular)) return *regular;
  }
  RankRule rule;
  const Reduction reduction = reduce(plant, timing, rule);
  if (!plant.e && !reduction.table.rewritten) {
    if (refusal) std::rethrow_exception(refusal);
    if (!regular) regular = regular_design(plant, goal, timing);
    regular->margin = rule.margin;
    return *regular;
  }
  const FilterGains gains = choose_gains(regular_problem(reduction), goal);
  Design found = certified(plant, lift(reduction, gains, timing.feedthrough), gains, false);
  found.margin = rule.margin;
  return found;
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
