// A view of a matrix for each step or each plant.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt::simulation {

// Strides count entries. A `stride` of 0 repeats one matrix.
struct Stack {
  const double* data;
  Index count, rows, columns;
  Index stride, row_stride, column_stride;

  const double& operator()(Index index, Index row, Index column) const {
    return data[index * stride + row * row_stride + column * column_stride];
  }
};

}  // namespace obsfilt::simulation
