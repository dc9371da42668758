// Between NumPy's rows and the padded columns on which the recursion works.
#pragma once

#include <algorithm>

#include "filtering/register_tile.hpp"

namespace obsfilt::recursion {

// From a row-major matrix. Stores whole registers, padding included, since whole registers are
// about to be loaded.
inline void rows_to_columns(const double* source, Index rows, Index columns, double* target,
                            Index stride) {
  for (Index i = 0; i < rows; i += simd::kWidth, source += simd::kWidth * columns) {
    const Index present = rows - i;
    if (columns < simd::kWidth) {
      for (Index j = 0; j < columns; ++j) {
        simd::Lanes lanes;
        for (int r = 0; r < simd::kWidth; ++r) lanes[r] = r < present ? source[r * columns + j] : 0;
        simd::store(target + i + j * stride, lanes);
      }
      continue;
    }
    for (Index next = 0; next < columns; next += simd::kWidth) {
      // The last block may overlap the one before it.
      const Index j = std::min(next, columns - simd::kWidth);
      RegisterTile<1> tile;
      for (int r = 0; r < simd::kWidth; ++r) {
        if (r < present) tile.at[r][0] = simd::load(source + r * columns + j);
      }
      transposed(tile).store(target + i + j * stride, stride);
    }
  }
}

// To a row-major matrix.
inline void columns_to_rows(const double* source, Index stride, Index rows, Index columns,
                            double* target) {
  if (columns < simd::kWidth) {
    for (Index j = 0; j < columns; ++j) {
      for (Index i = 0; i < rows; ++i) target[i * columns + j] = source[i + j * stride];
    }
    return;
  }
  for (Index i = 0; i < rows; i += simd::kWidth, target += simd::kWidth * columns) {
    for (Index next = 0; next < columns; next += simd::kWidth) {
      const Index j = std::min(next, columns - simd::kWidth);
      RegisterTile<1> tile;
      tile.load(source + i + j * stride, stride);
      tile = transposed(tile);
      for (int r = 0; r < simd::kWidth; ++r) {
        if (i + r < rows) simd::store(target + r * columns + j, tile.at[r][0]);
      }
    }
  }
}

// Completes a symmetric matrix from its blocks on and below the diagonal, and writes it unpadded.
inline void write_symmetric(double* lower, Index stride, Index size, double* target) {
  for (Index j = 0; j < size; j += simd::kWidth) {
    for (Index i = j + simd::kWidth; i < size; i += simd::kWidth) {
      RegisterTile<1> tile;
      tile.load(lower + i + j * stride, stride);
      transposed(tile).store(lower + j + i * stride, stride);
    }
  }
  columns_to_rows(lower, stride, size, size, target);
}

}  // namespace obsfilt::recursion
