#include "bindings/steps.hpp"
#include "gains/natural_sizes.hpp"

namespace obsfilt::bindings::for_gains {
namespace {

using namespace steps;

// From A, B, C, D, Z, Zw, discrete and delay; it owns its entries.
LaggedProblem read_problem(const py::tuple& given, bool feedthrough) {
  const auto m = [&](int place) { return read_matrix(given[place]).copy(); };
  const LaggedProblem k{{m(0), m(1), m(2), m(3), given[6].cast<bool>()},
                        m(4),
                        m(5),
                        feedthrough,
                        given[7].cast<Index>()};
  const auto fits = [&](const Dense& of_state, const Dense& of_noise) {
    return of_state.cols() == k.a.rows() && of_noise.cols() == k.b.cols() &&
           of_state.rows() == of_noise.rows();
  };
  if (!(fits(k.a, k.b) && fits(k.c, k.d) && fits(k.z, k.zw))) {
    throw InputError("the shapes of the problem's matrices do not fit together");
  }
  return k;
}

py::object chosen(const py::tuple& problem, bool feedthrough, const py::tuple& asked) {
  const LaggedProblem k = read_problem(problem, feedthrough);
  const Goal goal = read_goal(asked);
  return tuple_of(without_gil([&] { return choose_gains(k, goal); }));
}

py::object error_h2(const py::tuple& problem, py::handle l, py::handle j) {
  const LaggedProblem k = read_problem(problem, true);
  const FilterGains gains{read_matrix(l), read_matrix(j)};
  return py::float_(without_gil([&] { return k.h2_norm(gains); }));
}

py::object even_scales(const py::tuple& problem) {
  return writable(with_even_states(read_problem(problem, true)).scales);
}

py::object output_size(const py::tuple& problem) {
  return py::float_(natural_sizes(with_even_states(read_problem(problem, true))).output);
}

// Its matrices count their owners without a lock, so it must not be shared among threads.
const Submodule registered("gains", [](py::module_& module) {
  py::class_<RiccatiGains>(module, "Filters", py::module_local())
      .def(py::init([](const py::tuple& problem, bool feedthrough) {
        const LaggedProblem k = read_problem(problem, feedthrough);
        return without_gil([&] { return RiccatiGains(k); });
      }))
      .def("kalman",
           [](const RiccatiGains& f) { return tuple_of(without_gil([&] { return f.kalman(); })); })
      .def("hinf", [](const RiccatiGains& f, py::handle gamma, double within) {
        const std::optional<double> wanted = read_optional(gamma);
        return tuple_of(without_gil([&] { return f.hinf(wanted, within); }));
      });
  module.def("choose", chosen);
  module.def("h2_norm", error_h2);
  module.def("state_scales", even_scales);
  module.def("output_size", output_size);
});

}  // namespace
}  // namespace obsfilt::bindings::for_gains
