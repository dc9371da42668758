// Between NumPy arrays and the core's matrices.
#pragma once

#include <pybind11/numpy.h>

#include "bindings/submodule.hpp"
#include "dense/matrix.hpp"
#include "runtime/errors.hpp"

namespace obsfilt::bindings {

constexpr int kAligned = py::detail::npy_api::NPY_ARRAY_ALIGNED_;

// A C-ordered float64 array; anything else is converted on the way in.
using Array = py::array_t<double, py::array::c_style | py::array::forcecast | kAligned>;

// A view of a 2-D array, valid while the array lives.
inline Eigen::Map<const RowMajorMatrix> view(const Array& array) {
  if (array.ndim() != 2) throw InputError("a matrix must have two axes");
  return {array.data(), array.shape(0), array.shape(1)};
}

inline Matrix to_matrix(const Array& array) { return view(array); }

inline Array to_array(const ConstRef& matrix) {
  Array array({matrix.rows(), matrix.cols()});
  Eigen::Map<RowMajorMatrix>(array.mutable_data(), matrix.rows(), matrix.cols()) = matrix;
  return array;
}

}  // namespace obsfilt::bindings
