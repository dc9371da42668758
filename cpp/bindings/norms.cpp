#include "equations/norms.hpp"

#include "bindings/arrays.hpp"
#include "equations/triangular_system.hpp"
#include "scaling/states.hpp"

namespace obsfilt::bindings::for_norms {
namespace {

System to_system(const Array& a, const Array& b, const Array& c, const Array& d, bool discrete) {
  System system{to_matrix(a), to_matrix(b), to_matrix(c), to_matrix(d), discrete};
  const Index n = system.a.rows();
  if (system.a.cols() != n || system.b.rows() != n || system.c.cols() != n ||
      system.d.rows() != system.c.rows() || system.d.cols() != system.b.cols()) {
    throw InputError("the shapes of A, B, C and D do not fit together");
  }
  if (!(system.a.allFinite() && system.b.allFinite() && system.c.allFinite() &&
        system.d.allFinite())) {
    throw AccuracyError("an intermediate matrix overflowed; rescale the problem");
  }
  return system;
}

double h2(const Array& a, const Array& b, const Array& c, const Array& d, bool discrete) {
  const System system = to_system(a, b, c, d, discrete);
  return without_gil([&] { return h2_norm(system); });
}

py::tuple peak(const Array& a, const Array& b, const Array& c, const Array& d, bool discrete) {
  const System system = to_system(a, b, c, d, discrete);
  const Peak found = without_gil([&] { return peak_gain(system); });
  return py::make_tuple(found.gain, found.frequency);
}

bool proves_below(const Array& a, const Array& b, const Array& c, const Array& d, bool discrete,
                  double gamma) {
  const System system = to_system(a, b, c, d, discrete);
  return without_gil([&] { return proves_gain_below(system, gamma); });
}

py::array response(const Array& a, const Array& b, const Array& c, const Array& d, bool discrete,
                   const Array& frequencies) {
  const System system = to_system(a, b, c, d, discrete);
  const Index count = frequencies.size(), p = system.d.rows(), m = system.d.cols();
  py::array_t<Complex> responses({count, p, m});
  Complex* const target = responses.mutable_data();
  const double* const source = frequencies.data();
  without_gil([&] {
    TriangularSystem form(rescaled(system, state_scales(system)));
    for (Index k = 0; k < count; ++k) {
      Eigen::Map<ComplexMatrix>(target + k * p * m, m, p) = form.response(source[k]).transpose();
    }
  });
  return responses;
}

const Submodule registered("norms", [](py::module_& module) {
  module.def("h2", h2);
  module.def("peak", peak);
  module.def("proves_below", proves_below);
  module.def("response", response);
});

}  // namespace
}  // namespace obsfilt::bindings::for_norms
