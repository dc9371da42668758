#include "design/design.hpp"

#include "bindings/findings.hpp"
#include "design/lift.hpp"

namespace obsfilt::bindings::for_design {
namespace {

using namespace design;
using namespace steps;

// Runs `work` without the GIL, and words a refusal with the plant's names.
template <class Work>
auto on_plant(py::handle plant, const Work& work) {
  const Plant given = read_plant(plant);
  try {
    return without_gil([&] { return work(SolvedPlant(given)); });
  } catch (const Refusal& refusal) {
    raise(error_for(refusal, plant.attr("names")));
  }
}

py::tuple arrays_of(const KalmanGains& k, const py::object& predictor, bool discrete) {
  const py::object predicted = frozen(k.predicted_covariance);
  if (!discrete) return py::make_tuple(predictor, predictor, predicted, predicted);
  return py::make_tuple(predictor, frozen(k.filter), predicted, frozen(k.filtered_covariance));
}

py::object best_observer(py::handle plant, const py::tuple& asked, py::handle delay,
                         bool feedthrough) {
  const Goal goal = read_goal(asked);
  Timing timing{{}, feedthrough};
  if (!delay.is_none()) timing.delay = delay.cast<Index>();
  std::optional<KalmanGains> kalman;
  const Design found = on_plant(plant, [&](const SolvedPlant& solved) {
    Design best = design::design(solved, goal, timing);
    if (is_kalman_filter(best, goal)) kalman = kalman_gains(solved, best.gains.l, *best.gains.p);
    return best;
  });
  static const py::handle gain_name = PyUnicode_InternFromString("By");
  const py::dict observer = attributes_of(found.observer);
  py::object textbook = py::none();
  if (kalman) textbook = arrays_of(*kalman, observer[gain_name], found.observer.discrete);
  return py::make_tuple(observer, attributes_of(found.findings), textbook,
                        or_none(found.gains.gamma), or_none(found.gains.bound),
                        tuple_of(found.gains.shortfall), found.regular, found.margin);
}

py::object textbook_gains(py::handle plant, py::handle predictor, bool feedthrough) {
  const Dense l = read_matrix(predictor);
  bool discrete = false;
  const KalmanGains found = on_plant(plant, [&](const SolvedPlant& solved) {
    discrete = solved.discrete;
    return kalman_gains(solved, l, *choose_gains(regular_problem(solved, 0, feedthrough), {}).p);
  });
  return arrays_of(found, frozen(l), discrete);
}

py::object reduced_design(py::handle plant, const py::tuple& asked) {
  const Goal goal = read_goal(asked);
  FilterGains gains;
  const auto observer = on_plant(plant, [&](const SolvedPlant& solved) -> std::optional<Observer> {
    if (has_independent_noises(solved.w.to_y)) return std::nullopt;
    RankRule rule;
    const Reduction reduction = reduce(solved, {0, true}, rule);
    if (!reduction.table.rewritten) return std::nullopt;
    gains = choose_gains(regular_problem(reduction), goal);
    return lift(reduction, gains, true);
  });
  if (!observer) return py::none();
  return py::make_tuple(attributes_of(*observer), tuple_of(gains));
}

py::object delay_or_error(py::handle plant, double tol) {
  RankRule rule(tol);
  py::object outcome;
  try {
    outcome = py::int_(on_plant(plant, [&](const auto& p) { return least_delay(p, rule); }));
  } catch (const py::error_already_set& error) {
    if (!error.matches(py::module_::import("numpy.linalg").attr("LinAlgError"))) throw;
    outcome = error.value();
  } catch (const AccuracyError& error) {
    outcome = py::module_::import("obsfilt._base.errors").attr("AccuracyError")(error.what());
  }
  return py::make_tuple(outcome, rule.margin);
}

const Submodule registered("design", [](py::module_& module) {
  module.def("design", best_observer);
  module.def("kalman_gains", textbook_gains);
  module.def("reduced_design", reduced_design);
  module.def("least_delay", delay_or_error);
});

}  // namespace
}  // namespace obsfilt::bindings::for_design
