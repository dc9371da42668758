#include <memory>

#include "bindings/arrays.hpp"
#include "gains/hinf.hpp"
#include "gains/kalman.hpp"
#include "gains/smoother.hpp"
#include "scaling/states.hpp"

namespace obsfilt::bindings::for_gains {
namespace {

RegularProblem to_problem(const py::tuple& matrices, bool discrete, bool feedthrough) {
  const auto matrix = [&](int index) {
    Matrix m = to_matrix(matrices[index].cast<Array>());
    if (!m.allFinite()) throw AccuracyError("an intermediate matrix overflowed; rescale the plant");
    return m;
  };
  RegularProblem k{matrix(0), matrix(1), matrix(2), matrix(3),
                   matrix(4), matrix(5), discrete,  feedthrough};
  const auto fits = [&](const Matrix& of_state, const Matrix& of_noise) {
    return of_state.cols() == k.a.rows() && of_noise.cols() == k.b.cols() &&
           of_state.rows() == of_noise.rows();
  };
  if (!(fits(k.a, k.b) && fits(k.c, k.d) && fits(k.z, k.zw))) {
    throw InputError("the shapes of the kernel's matrices do not fit together");
  }
  return k;
}

// A problem with its Kalman filter, from which its H-infinity filters are found.
struct Filters {
  explicit Filters(RegularProblem problem)
      : scaled(std::move(problem)), kalman(kalman_filter(scaled)) {}

  py::tuple to_arrays(const Gains& scaled_gains) const {
    if (!kalman.solved()) throw InputError("this kernel has no Kalman filter");
    const Gains gains = scaled.unscaled(scaled_gains);
    if (!(gains.l.allFinite() && gains.j.allFinite())) {
      throw AccuracyError("the filter's gain overflowed; rescale the plant");
    }
    return py::make_tuple(to_array(gains.l), to_array(gains.j), to_array(gains.p));
  }

  ScaledProblem scaled;
  KalmanFilter kalman;
};

const char* outcome_name(const Filters& filters) {
  switch (filters.kalman.outcome) {
    case Outcome::kSolved:
      return "solved";
    case Outcome::kBoundaryModes:
      return "boundary";
    case Outcome::kNotStabilizable:
      return "undetectable";
    default:
      return filters.scaled.singular_noise() ? "singular noise" : "unverified";
  }
}

py::object hinf(const Filters& filters, const py::object& gamma, double least, double met) {
  if (!filters.kalman.solved()) throw InputError("this kernel has no Kalman filter");
  std::optional<double> wanted;
  if (!gamma.is_none()) wanted = gamma.cast<double>();
  const HinfFilter filter = without_gil(
      [&] { return hinf_filter(filters.scaled, filters.kalman.gains, wanted, {least, met}); });
  py::object gains = py::none();
  if (filter.feasibility == Feasibility::kFeasible) gains = filters.to_arrays(filter.gains);
  return py::make_tuple(gains, filter.gamma, filter.feasibility == Feasibility::kInfeasible);
}

Array smoothing(const Filters& filters, Index delay) {
  if (!(filters.kalman.solved() && filters.scaled.problem().discrete && delay >= 0)) {
    throw InputError("this kernel has no smoother");
  }
  const Matrix gains =
      without_gil([&] { return smoothing_gains(filters.scaled, filters.kalman.gains, delay); });
  if (!gains.allFinite()) throw AccuracyError("the smoother's gain overflowed; rescale the plant");
  return to_array(gains);
}

Array state_scales(const Array& a, const Array& b, const Array& c, bool discrete) {
  const System system{to_matrix(a), to_matrix(b), to_matrix(c), {}, discrete};
  const Index n = system.a.rows();
  if (system.a.cols() != n || system.b.rows() != n || system.c.cols() != n) {
    throw InputError("the shapes of A, B and C do not fit together");
  }
  return to_array(without_gil([&] { return state_scales(system); }));
}

const Submodule registered("gains", [](py::module_& module) {
  py::class_<Filters>(module, "Filters", py::module_local())
      .def(py::init([](const py::tuple& matrices, bool discrete, bool feedthrough) {
        RegularProblem problem = to_problem(matrices, discrete, feedthrough);
        return without_gil([&] { return std::make_unique<Filters>(std::move(problem)); });
      }))
      .def_property_readonly("outcome", outcome_name)
      .def_property_readonly("fragile", [](const Filters& f) { return f.kalman.fragile; })
      .def_property_readonly("direct_noise", [](const Filters& f) { return f.kalman.direct_noise; })
      .def_property_readonly("modes",
                             [](const Filters& f) {
                               return py::array_t<std::complex<double>>(f.kalman.modes.size(),
                                                                        f.kalman.modes.data());
                             })
      .def("kalman", [](const Filters& f) { return f.to_arrays(f.kalman.gains); })
      .def("smoothing", smoothing)
      .def("hinf", hinf);
  module.def("state_scales", state_scales);
});

}  // namespace
}  // namespace obsfilt::bindings::for_gains
