// A step on each entry of some stacks of matrices; a single matrix is a stack of one.
#pragma once

#include <atomic>
#include <functional>

#include "bindings/reader.hpp"
#include "dense/dense.hpp"
#include "dense/product.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::bindings::stacks {

inline Dense entry(const Stack& stack, Index index = 0) {
  return Dense::borrowed(stack.data + index * stack.stride, stack.rows, stack.columns,
                         stack.row_stride, stack.column_stride);
}

// In C order and not cleared. pybind11's constructors take several times as long.
inline py::array new_array(const Index* shape, int axes, void* data = nullptr) {
  auto& numpy = py::detail::npy_api::get();
  PyObject* array =
      numpy.PyArray_NewFromDescr_(numpy.PyArray_Type_, py::dtype::of<double>().release().ptr(),
                                  axes, shape, nullptr, data, 0, nullptr);
  if (array == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::array>(array);
}

// The transpose of a matrix in such an array, whose entries are packed.
inline Dense transposed_entries(const py::array& array, Index rows, Index columns,
                                Index index = 0) {
  const auto* data = static_cast<const double*>(array.data()) + index * rows * columns;
  return Dense::borrowed(data, columns, rows, 1, columns);
}

inline py::array copied(const Dense& m) {
  const Index shape[] = {m.rows(), m.cols()};
  py::array array = new_array(shape, 2);
  transposed_entries(array, m.rows(), m.cols()).assign(m.t());
  return array;
}

// The result for each of the reader's entries, padded with zeros to one width of `least` or more.
inline py::array gathered(const Reader& reader, Index rows, Index least,
                          const std::function<Dense(Index)>& result) {
  if (!reader.is_stacked()) return copied(result(0));
  Index columns = least;
  for (Index i = 0; i < reader.count(); ++i) columns = std::max(columns, result(i).cols());
  const Index shape[] = {reader.count(), rows, columns};
  py::array array = new_array(shape, 3);
  for (Index i = 0; i < reader.count(); ++i) {
    const Dense m = result(i), target = transposed_entries(array, rows, columns, i);
    target.top(m.cols()).assign(m.t());
    target.below(m.cols()).fill(0);
  }
  return array;
}

// The first index for which `step` gives false, or `count`. Steps on large matrices take turns, and
// leave the threads to BLAS.
inline Index first_failure(Index count, Index order, int threads,
                           const std::function<bool(Index)>& step) {
  const ReleasedGil released;
  if (count == 1) return step(0) ? 1 : 0;
  constexpr Index kShare = 16;
  std::atomic<Index> first = count;
  const int workers = 2 * order <= kLargestSerialOrder ? threads : 1;
  parallel_for((count + kShare - 1) / kShare, workers, [&](Index share, int) {
    for (Index i = share * kShare; i < (share + 1) * kShare && i < first; ++i) {
      if (workers == 1) poll_interrupt();
      if (step(i)) continue;
      for (Index seen = first; i < seen && !first.compare_exchange_weak(seen, i);) continue;
    }
  });
  return first;
}

}  // namespace obsfilt::bindings::stacks
