// NumPy's arrays as the stacks of the recursion. Python has checked the shapes, and owns the
// arrays.
#pragma once

#include "bindings/arrays.hpp"
#include "filtering/stacks.hpp"

namespace obsfilt::bindings::packed {

// Arrays are used in place, so one of another type or order is refused rather than converted. None
// gives null.
template <class Scalar = double>
Scalar* entries(const py::handle& object) {
  if (object.is_none()) return nullptr;
  if (!py::isinstance<py::array_t<Scalar, py::array::c_style>>(object)) {
    throw InputError("expected an array in C order");
  }
  return static_cast<Scalar*>(const_cast<void*>(py::reinterpret_borrow<py::array>(object).data()));
}

// From three axes, of which the first has length 1 for a constant matrix.
inline recursion::OutputStack to_stack(const py::handle& object) {
  double* data = entries(object);
  const auto array = py::reinterpret_borrow<py::array>(object);
  const Index rows = array.shape(1), columns = array.shape(2);
  return {data, rows, columns, array.shape(0) > 1 ? rows * columns : 0};
}

inline recursion::VaryingPlant to_plant(const py::dict& stacks) {
  const auto get = [&](const char* name) -> recursion::PackedStack {
    return to_stack(stacks[name]);
  };
  return {get("A"),  get("Bw"),  get("Bu"),  get("C"),  get("Dw"), get("Du"),
          get("Cz"), get("Dzw"), get("Dzu"), get("Bd"), get("Dd"), get("Dzd")};
}

}  // namespace obsfilt::bindings::packed
