#include "bindings/findings.hpp"
#include "certificate/stability.hpp"

namespace obsfilt::bindings::for_certificate {
namespace {

using namespace certificate;
using namespace steps;

// Runs `work` on a plant and an observer, without the GIL.
template <class Work>
auto on_pair(py::handle plant, py::handle observer, const Work& work) {
  const Plant given = read_plant(plant);
  const Observer measured = read_observer(observer);
  return without_gil([&] { return work(SolvedPlant(given), measured); });
}

py::slice slice_of(Span span) { return {span.start, span.end(), 1}; }

py::dict fields_of(const Realization& form) {
  py::dict inputs, fields;
  inputs["u"] = slice_of(form.inputs.u);
  inputs["w"] = slice_of(form.inputs.w);
  inputs["d"] = slice_of(form.inputs.d);
  inputs["free"] = slice_of(form.inputs.free);
  const Index rows = form.b.rows(), columns = form.b.cols();
  Array preload({Index(form.preload.size()), rows, columns});
  for (double* next = preload.mutable_data(); const Dense& gains : form.preload) {
    Dense::borrowed(std::exchange(next, next + gains.size()), rows, columns, columns, 1)
        .assign(gains);
  }
  const auto [u, w, d] = form.constrained;
  fields["A"] = writable(form.a);
  fields["B"] = writable(form.b);
  fields["C"] = writable(form.c);
  fields["D"] = writable(form.d);
  fields["inputs"] = inputs;
  fields["start"] = writable(form.start);
  fields["preload"] = preload;
  fields["constrained"] = py::frozenset(py::str(std::string(u, 'u').append(w, 'w').append(d, 'd')));
  return fields;
}

py::object explicit_fields(py::handle plant, bool with_state) {
  const Plant given = read_plant(plant);
  const ExplicitForm form = without_gil(
      [&] { return explicit_form(SolvedPlant(given), Coordinates::kEven, with_state); });
  py::dict fields = fields_of(form), outputs;
  outputs["y"] = slice_of(form.y);
  outputs["u"] = slice_of(form.u);
  outputs["z"] = slice_of(form.z);
  if (with_state) {
    outputs["w"] = slice_of(form.w);
    outputs["x"] = slice_of(form.x);
  }
  fields["outputs"] = outputs;
  return fields;
}

py::object error_fields(py::handle plant, py::handle observer) {
  const ErrorDynamics error =
      on_pair(plant, observer, [](const auto& p, const auto& o) { return error_dynamics(p, o); });
  py::dict fields = fields_of(error);
  fields["minimal"] = error.minimal;
  return fields;
}

py::object error_summary(py::handle plant, py::handle observer, bool stable) {
  const auto find = [&](const auto& p, const auto& o) { return error_dynamics(p, o, stable); };
  return summary_of(on_pair(plant, observer, find), stable);
}

py::object leak_of_rounding(py::handle plant, py::handle observer) {
  return py::float_(on_pair(plant, observer, rounded_leak));
}

py::object verified(py::handle plant, py::handle observer, py::handle gamma, bool known_start) {
  const std::optional<double> promised = read_optional(gamma);
  return attributes_of(on_pair(plant, observer, [&](const auto& p, const auto& o) {
    return verify(p, o, promised, known_start);
  }));
}

py::object stability(py::handle a, bool discrete) {
  const Dense m = read_matrix(a);
  return py::bool_(
      without_gil([&] { return is_clearly_stable(m, discrete) || is_stable(m, discrete); }));
}

py::object covariance(const py::tuple& matrices, bool discrete, bool minimal) {
  const DenseSystem system = read_system(matrices, discrete);
  return frozen(without_gil([&] { return output_covariance(system, minimal); }));
}

const Submodule registered("certificate", [](py::module_& module) {
  module.def("explicit_form", explicit_fields);
  module.def("error_dynamics", error_fields);
  module.def("error_summary", error_summary);
  module.def("rounded_leak", leak_of_rounding);
  module.def("verify", verified);
  module.def("is_stable", stability);
  module.def("covariance", covariance);
});

}  // namespace
}  // namespace obsfilt::bindings::for_certificate
