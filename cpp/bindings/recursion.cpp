// The finite-horizon designs. Python has checked the shapes, and owns the arrays that are filled.
#include "bindings/packed.hpp"
#include "filtering/finite_horizon/design.hpp"
#include "filtering/finite_horizon/reduction.hpp"
#include "filtering/finite_horizon/verify.hpp"

namespace obsfilt::bindings::for_recursion {
namespace {

using namespace recursion;
using packed::to_plant;
using packed::to_stack;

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

const Submodule registered("recursion", [](py::module_& module) {
  module.def("design", design);
  module.def("reduce_constant", reduce_constant);
});

}  // namespace
}  // namespace obsfilt::bindings::for_recursion
