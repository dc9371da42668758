// Riccati and Lyapunov equations.
#include "bindings/arrays.hpp"
#include "equations/lyapunov.hpp"
#include "equations/riccati.hpp"

namespace obsfilt::bindings {
namespace {

Time to_time(bool discrete) { return discrete ? Time::kDiscrete : Time::kContinuous; }

Array riccati(bool discrete, const Array& a, const Array& b, const Array& q, const Array& r,
              const Array& e, const Array& s) {
  const RiccatiProblem problem{to_time(discrete), to_matrix(a), to_matrix(b), to_matrix(q),
                               to_matrix(r),      to_matrix(s), to_matrix(e)};
  const auto solution = without_gil([&] { return solve_riccati(problem); });
  if (!solution.solved()) throw InfeasibleError("the equation has no stabilizing solution");
  return to_array(solution.x);
}

Array lyapunov(bool discrete, const Array& a, const Array& q) {
  const Matrix dynamics = to_matrix(a), source = to_matrix(q);
  const auto solution =
      without_gil([&] { return solve_lyapunov(to_time(discrete), dynamics, source); });
  if (!solution.solved()) throw InfeasibleError("the equation has no unique solution");
  return to_array(solution.x);
}

const Submodule registered("equations", [](py::module_& module) {
  module.def("riccati", riccati);
  module.def("lyapunov", lyapunov);
});

}  // namespace
}  // namespace obsfilt::bindings
