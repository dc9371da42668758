// Reads a user's own arguments, if they are float64 arrays that need no conversion.
#pragma once

#include <algorithm>

#include "bindings/arrays.hpp"
#include "dense/stack.hpp"

namespace obsfilt::bindings {

// Without `threads`, Python has checked nothing: neither batches nor the memory for large problems.
constexpr Index kLargestUnchecked = 400;

// Reads arguments as matrices, or as stacks of one length.
class Reader {
 public:
  explicit Reader(int threads) : checked_(threads > 0) {}

  // A negative size is set from the argument.
  Stack read(py::handle argument, Index& rows, Index& columns) {
    fits_ = fits_ && Py_TYPE(argument.ptr()) == py::detail::npy_api::get().PyArray_Type_ &&
            py::isinstance<py::array_t<double>>(argument);
    if (!fits_) return {};
    const auto array = py::reinterpret_borrow<py::array>(argument);
    const bool stacked = array.ndim() == 3;
    fits_ = (array.ndim() == 2 || (stacked && checked_)) && (array.flags() & kAligned);
    if (!fits_) return {};
    const auto *shape = array.shape() + stacked, *strides = array.strides() + stacked;
    if (stacked) agree(count_, shape[-1]);
    agree(rows, shape[0]);
    agree(columns, shape[1]);
    fits_ = fits_ && (checked_ || std::max(rows, columns) <= kLargestUnchecked);
    constexpr Index kSize = sizeof(double);
    return {static_cast<const double*>(array.data()),
            stacked ? shape[-1] : 1,
            shape[0],
            shape[1],
            stacked ? strides[-1] / kSize : 0,
            strides[0] / kSize,
            strides[1] / kSize};
  }

  Stack read_optional(py::handle argument, Index& rows, Index& columns) {
    return argument.is_none() ? Stack{} : read(argument, rows, columns);
  }

  // A negative size is set to the one found; any other must equal it.
  void agree(Index& size, Index found) {
    if (size < 0) size = found;
    fits_ = fits_ && size == found;
  }

  bool is_stacked() const { return count_ >= 0; }
  bool fits() const { return fits_; }
  Index count() const { return count_ < 0 ? 1 : count_; }
  Array make_result(Index n) const { return count_ < 0 ? Array({n, n}) : Array({count_, n, n}); }

 private:
  bool checked_, fits_ = true;
  Index count_ = -1;
};

}  // namespace obsfilt::bindings
