// Balancing and the staircase.
#include <algorithm>
#include <optional>

#include "bindings/arrays.hpp"
#include "scaling/system_matrix.hpp"
#include "subspaces/output_nulling.hpp"

namespace obsfilt::bindings::for_subspaces {
namespace {

SystemMatrix to_system(const Array& table, Index equations, Index states) {
  SystemMatrix system{to_matrix(table), equations, states};
  if (std::min({equations, states, system.inputs(), system.outputs()}) < 0) {
    throw InputError("A does not fit in the system matrix");
  }
  if (!system.table.allFinite()) {
    throw AccuracyError("an intermediate matrix overflowed; rescale the problem");
  }
  return system;
}

py::tuple balance(const Array& table, Index states, const py::object& descriptor, bool discrete,
                  double rounding) {
  std::optional<Matrix> e;
  if (!descriptor.is_none()) e = to_matrix(descriptor.cast<Array>());
  if (e && e->cols() != states) throw InputError("E and A must have the same shape");
  const SystemMatrix system = to_system(table, e ? e->rows() : states, states);
  const Scales scales =
      without_gil([&] { return system_matrix_scales(system, e, discrete, rounding); });
  return py::make_tuple(Array(scales.rows.size(), scales.rows.data()),
                        Array(scales.columns.size(), scales.columns.data()), scales.size);
}

py::tuple output_nulling(const Array& table, Index states, double tolerance) {
  const SystemMatrix system = to_system(table, states, states);
  const subspaces::OutputNulling found =
      without_gil([&] { return subspaces::output_nulling(system, tolerance); });
  return py::make_tuple(to_array(found.split.basis), found.split.dim, to_array(found.feedback),
                        to_array(found.inputs.basis), found.inputs.dim, found.steps,
                        found.rule.kept_margin, found.rule.dropped_margin);
}

const Submodule registered("subspaces", [](py::module_& module) {
  module.def("balance", balance);
  module.def("output_nulling", output_nulling);
});

}  // namespace
}  // namespace obsfilt::bindings::for_subspaces
