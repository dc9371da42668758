// A view of a matrix for each step or each problem.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt {

// Strides count entries. A `stride` of 0 repeats one matrix; without `data` the matrix is absent.
struct Stack {
  const double* data = nullptr;
  Index count = 0, rows = 0, columns = 0;
  Index stride = 0, row_stride = 0, column_stride = 0;

  static Stack shared(const ConstRef& m) {
    return {m.size() > 0 ? m.data() : nullptr, 1, m.rows(), m.cols(), 0, 1, m.outerStride()};
  }

  const double& operator()(Index index, Index row, Index column) const {
    return data[index * stride + row * row_stride + column * column_stride];
  }

  Stack transposed() const {
    return {data, count, columns, rows, stride, column_stride, row_stride};
  }

  // A copy of one matrix; empty if it is absent.
  Matrix matrix(Index index) const {
    Matrix copy(rows, columns);
    for (Index j = 0; j < columns; ++j) {
      for (Index i = 0; i < rows; ++i) copy(i, j) = (*this)(index, i, j);
    }
    return copy;
  }
};

}  // namespace obsfilt
