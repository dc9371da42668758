// Local searches.
#include "bindings/arrays.hpp"
#include "dense/convert.hpp"
#include "search/bfgs.hpp"
#include "search/central_path.hpp"
#include "search/subspace_search.hpp"

namespace obsfilt::bindings::for_search {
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
    const py::tuple result = call_python(function, shaped(point));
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

py::tuple central_path(const py::object& errors, const Array& z, const Array& x, double t,
                       double gap, double target, double radius) {
  const auto copied = [](const Array& array) { return obsfilt::to_dense(to_matrix(array)); };
  const auto part = [&](const char* name) { return copied(errors.attr(name).cast<Array>()); };
  const ErrorClass native{part("F"),  part("F1"), part("F2"), part("G"),
                          part("G1"), part("G2"), part("W")};
  const PathPoint start{copied(z), copied(x), t};
  const PathEnd end =
      without_gil([&] { return follow_central_path(native, start, {gap, target, radius}); });
  return py::make_tuple(to_array(obsfilt::to_matrix(end.z)), end.settled);
}

SubspaceCost make_cost(const Array& a, const Array& noise, const Array& weight, Index sensors,
                       Index order, bool feedthrough) {
  SubspaceProblem problem{to_matrix(a), to_matrix(noise), to_matrix(weight), sensors,
                          order,        feedthrough};
  return without_gil([&] { return SubspaceCost(std::move(problem)); });
}

py::tuple to_tuple(const Descent& descent) {
  return py::make_tuple(to_array(descent.gain), to_array(descent.correction), descent.cost,
                        descent.stationary);
}

py::tuple judge(const SubspaceCost& cost, const Array& gain) {
  const Matrix matrix = to_matrix(gain);
  return to_tuple(without_gil([&] { return judge_gain(cost, matrix); }));
}

py::list search(const SubspaceCost& cost, const py::list& starts, int threads) {
  std::vector<Matrix> gains;
  for (const py::handle start : starts) gains.push_back(to_matrix(start.cast<Array>()));
  py::list results;
  for (const Descent& descent : without_gil([&] { return search_gains(cost, gains, threads); })) {
    results.append(to_tuple(descent));
  }
  return results;
}

const Submodule registered("search", [](py::module_& module) {
  py::class_<SubspaceCost>(module, "SubspaceCost", py::module_local())
      .def(py::init(&make_cost))
      .def("judge", judge)
      .def("search", search);
  module.def("central_path", central_path, py::arg("errors"), py::arg("Z"), py::arg("X"),
             py::arg("t"), py::kw_only(), py::arg("gap"), py::arg("target"), py::arg("radius"));
  module.def("minimize", minimize, py::arg("function"), py::arg("start"), py::kw_only(),
             py::arg("most_steps") = BfgsOptions().most_steps,
             py::arg("tolerance") = BfgsOptions().tolerance, py::arg("target") = -kInfinity);
});

}  // namespace
}  // namespace obsfilt::bindings::for_search
