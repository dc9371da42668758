// The time-varying recursion. Python has checked the shapes, and owns the arrays that are filled.
#include "bindings/arrays.hpp"
#include "filtering/finite_horizon/design.hpp"
#include "filtering/finite_horizon/reduction.hpp"
#include "filtering/finite_horizon/verify.hpp"
#include "filtering/kalman/records.hpp"

namespace obsfilt::bindings::for_recursion {
namespace {

using namespace recursion;

// Arrays are used in place, so one of another type or order is refused rather than converted.
template <class Scalar = double>
Scalar* entries(const py::handle& object) {
  if (!py::isinstance<py::array_t<Scalar, py::array::c_style>>(object)) {
    throw InputError("expected an array in C order");
  }
  return static_cast<Scalar*>(const_cast<void*>(py::reinterpret_borrow<py::array>(object).data()));
}

// From three axes, of which the first has length 1 for a constant matrix.
OutputStack to_stack(const py::handle& object) {
  double* data = entries(object);
  const auto array = py::reinterpret_borrow<py::array>(object);
  const Index rows = array.shape(1), columns = array.shape(2);
  return {data, rows, columns, array.shape(0) > 1 ? rows * columns : 0};
}

VaryingPlant to_plant(const py::dict& stacks) {
  const auto get = [&](const char* name) -> PackedStack { return to_stack(stacks[name]); };
  return {get("A"),  get("Bw"), get("Bu"),  get("C"),  get("Dw"),
          get("Du"), get("Cz"), get("Dzw"), get("Dzu")};
}

py::tuple design(const py::dict& plant, Index steps, const py::object& maps,
                 const Array& initial_factor, const py::object& gamma, const py::dict& out,
                 double leak, double excess) {
  FilterProblem problem{to_plant(plant), steps, std::nullopt, to_matrix(initial_factor)};
  if (!maps.is_none()) problem.maps = to_stack(maps);
  const auto wanted = gamma.is_none() ? std::nullopt : std::optional(gamma.cast<double>());
  const VaryingObserver observer{to_stack(out["A"]), to_stack(out["By"]), to_stack(out["Bu"]),
                                 to_stack(out["C"]), to_stack(out["Dy"]), to_stack(out["Du"])};
  const DesignOutcome outcome = without_gil([&] {
    const DesignOutcome found = design_filter(problem, wanted, observer);
    if (found.failed_step) return found;
    verify_unbiased(problem, observer, leak);
    if (found.gamma > 0 && found.gamma < kInfinity) {
      verify_gamma(problem, observer, found.gamma * (1 + excess));
    }
    return found;
  });
  return py::make_tuple(outcome.gamma, outcome.failed_step.value_or(-1));
}

py::list reduce_constant(const py::dict& plant, const Array& map) {
  const VaryingPlant full = to_plant(plant);
  const PackedStack maps = to_stack(map);
  // Over two steps, since the state after the last need not be unbiased.
  const ReducedPlant reduced = without_gil([&] { return reduce(full, maps, 2); });
  const VaryingPlant& p = reduced.plant;
  py::list matrices;
  for (const PackedStack& stack : {p.a, p.bw, p.c, p.dw, p.cz, p.dzw, reduced.state_from_y,
                                   reduced.target_from_y, reduced.residual_from_y}) {
    matrices.append(Array({stack.rows, stack.columns}, stack.data));
  }
  return matrices;
}

Belief start(const Array& means, const Array& factor, const Array& diffuse, Index sensors) {
  return {view(means).transpose(), to_matrix(factor), to_matrix(diffuse), sensors};
}

Belief kalman(const py::dict& plant, const Belief& belief, const Array& y, const Array& u,
              bool alike, bool smooth, int threads, const py::tuple& out) {
  const VaryingPlant model = to_plant(plant);
  const Records records{.count = y.shape(0),
                        .steps = y.shape(1),
                        .alike = alike,
                        .y = y.data(),
                        .u = u.data(),
                        .u_stride = to_stack(u).stride,
                        .estimates = entries(out[0]),
                        .covariances = entries(out[1]),
                        .innovations = entries(out[2]),
                        .log_likelihoods = entries(out[3]),
                        .contradictions = entries<Index>(out[4]),
                        .overstated = entries<bool>(out[5])};
  return without_gil([&] { return run_kalman(model, belief, records, smooth, threads); });
}

const Submodule registered("recursion", [](py::module_& module) {
  py::class_<Belief>(module, "Belief", py::module_local());
  module.def("design", design);
  module.def("reduce_constant", reduce_constant);
  module.def("start", start);
  module.def("kalman", kalman);
});

}  // namespace
}  // namespace obsfilt::bindings::for_recursion
