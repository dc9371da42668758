// Local searches.
#include "bindings/arrays.hpp"
#include "search/bfgs.hpp"

namespace obsfilt::bindings {
namespace {

Vector flattened(const Array& array) {
  return Eigen::Map<const Vector>(array.data(), array.size());
}

// The GIL stays held, since nearly all the time goes to the Python function.
py::tuple minimize(const py::function& function, const Array& start, int most_steps,
                   double tolerance, double target) {
  const auto shaped = [&](const Vector& point) {
    return Array(std::vector(start.shape(), start.shape() + start.ndim()), point.data());
  };
  const Objective objective = [&](const Vector& point, Vector& gradient) {
    const py::tuple result = function(shaped(point));
    const double value = result[0].cast<double>();
    if (!std::isfinite(value)) return kInfinity;
    gradient = flattened(result[1].cast<Array>());
    if (gradient.size() != point.size()) throw InputError("the gradient must match the point");
    return value;
  };
  const Minimum found =
      minimize_bfgs(objective, flattened(start), {most_steps, tolerance, target, {}});
  return py::make_tuple(shaped(found.point), found.value, found.steps);
}

const Submodule submodule("search", [](py::module_& module) {
  module.def("minimize", minimize, py::arg("function"), py::arg("start"), py::kw_only(),
             py::arg("most_steps") = BfgsOptions().most_steps,
             py::arg("tolerance") = BfgsOptions().tolerance, py::arg("target") = -kInfinity);
});

}  // namespace
}  // namespace obsfilt::bindings
