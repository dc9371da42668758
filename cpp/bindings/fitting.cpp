// The search for the variances of a plant's noises. Python has checked the shapes.
#include "bindings/arrays.hpp"
#include "filtering/fitting/variance_search.hpp"

namespace obsfilt::bindings::for_fitting {
namespace {

py::tuple variances(const Array& g, const Array& u, const Array& h, const Array& prior,
                    const Array& diffuse, const py::list& groups, const py::object& tick) {
  const Index states = g.shape(1), sensors = g.shape(0) - states, inputs = u.shape(1);
  const fitting::VarianceModel model{states,   sensors,  inputs,   h.shape(1),   diffuse.shape(1),
                                     g.data(), u.data(), h.data(), prior.data(), diffuse.data()};
  std::vector<Array> held;
  for (const py::handle group : groups) {
    for (const py::handle signal : group) held.push_back(signal.cast<Array>());
  }
  std::vector<fitting::Series> records;
  for (std::size_t first = 0; first < held.size(); first += 3) {
    const Array &y = held[first], &known = held[first + 1], &x0 = held[first + 2];
    const Index rows = y.shape(1), stride = known.shape(0) > 1 ? rows * inputs : 0;
    for (Index i = 0; i < y.shape(0); ++i) {
      records.push_back(
          {rows, y.data() + i * rows * sensors, known.data() + i * stride, x0.data() + i * states});
    }
  }
  const std::function<void(double)> report = [&](double value) {
    const HeldGil acquired;
    call_python(tick, value);
  };
  const fitting::VarianceFit fit = without_gil([&] {
    fitting::VarianceLikelihood likelihood(model, std::move(records));
    return fitting::fit_variances(likelihood, report);
  });
  const auto copied = [](const fitting::Values& values) {
    return Array(static_cast<Index>(values.size()), values.data());
  };
  return py::make_tuple(copied(fit.variances), fit.value, copied(fit.errors));
}

const Submodule registered("fitting",
                           [](py::module_& module) { module.def("variances", variances); });

}  // namespace
}  // namespace obsfilt::bindings::for_fitting
