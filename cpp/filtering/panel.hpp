// Vector kernels on a panel: consecutive rows of a column-major matrix, in whole registers.
#pragma once

#include <algorithm>
#include <cmath>

#include "dense/matrix.hpp"
#include "dense/simd.hpp"

namespace obsfilt::recursion {

constexpr Index round_down(Index rows) { return rows & -Index{simd::kWidth}; }
constexpr Index padded(Index rows) { return round_down(rows + simd::kWidth - 1); }

inline Matrix padded_square(const Matrix& matrix) {
  Matrix result = Matrix::Zero(padded(matrix.rows()), padded(matrix.rows()));
  result.topLeftCorner(matrix.rows(), matrix.rows()) = matrix;
  return result;
}

// The lanes from `first` on, and zeros before them.
inline simd::Lanes from_lane(Index first, simd::Lanes lanes) {
  simd::Mask lane;
  for (int i = 0; i < simd::kWidth; ++i) lane[i] = i;
  return simd::Lanes(simd::Mask(lanes) & (lane >= first));
}

struct Panel {
  double* data;
  Index rows;  // A multiple of the register's width.
  Index columns;
  Index stride;
};

inline Panel panel(Matrix& matrix, Index first_row, Index end_row, Index first_column,
                   Index end_column) {
  return {matrix.data() + first_row + first_column * matrix.rows(), end_row - first_row,
          end_column - first_column, matrix.rows()};
}

// One number for each column of a panel.
struct Weights {
  const double* data;
  Index stride = 1;

  simd::Lanes operator[](Index column) const { return simd::broadcast(data[column * stride]); }
};

// Calls `work.operator()<Registers>(first_row)` on tiles of at most `Most` registers, up to four,
// that cover `rows`.
template <int Most = 4, class Work>
[[gnu::always_inline]] inline void for_tiles(Index rows, const Work& work) {
  constexpr Index kHeight = Most * simd::kWidth;
  Index row = 0;
  for (; row + kHeight <= rows; row += kHeight) work.template operator()<Most>(row);
  if (rows - row == simd::kWidth) {
    work.template operator()<1>(row);
  } else if (rows - row == 2 * simd::kWidth) {
    work.template operator()<2>(row);
  } else if (Most > 3 && rows > row) {
    work.template operator()<3>(row);
  }
}

// out = the sum over the columns j of term(column j, j). Two partial sums hide the latency; the
// order of the additions is the same in every tile, so a row's result does not depend on its place.
template <class Term>
[[gnu::always_inline]] inline void sum_columns(const Panel a, double* out, const Term term) {
  for_tiles(a.rows, [=]<int Registers>(Index row) __attribute__((always_inline)) {
    simd::Lanes even[Registers] = {}, odd[Registers] = {};
    const double* column = a.data + row;
    Index j = 0;
    for (; j + 1 < a.columns; j += 2, column += 2 * a.stride) {
      for (int r = 0; r < Registers; ++r) {
        even[r] += term(simd::load(column + r * simd::kWidth), j);
        odd[r] += term(simd::load(column + a.stride + r * simd::kWidth), j + 1);
      }
    }
    for (int r = 0; r < Registers; ++r) {
      if (j < a.columns) even[r] += term(simd::load(column + r * simd::kWidth), j);
      simd::store(out + row + r * simd::kWidth, even[r] + odd[r]);
    }
  });
}

// out = a weights.
[[gnu::always_inline]] inline void combine(const Panel a, const Weights weights, double* out) {
  sum_columns(a, out, [=](simd::Lanes entries, Index j) { return entries * weights[j]; });
}

// out = the squared norm of each row.
[[gnu::always_inline]] inline void sum_squares(const Panel a, double* out) {
  sum_columns(a, out, [](simd::Lanes entries, Index) { return entries * entries; });
}

// a -= column weights'. The weights may be a row of `a` in which `column` is zero.
[[gnu::always_inline]] inline void subtract_outer(const Panel a, const double* column,
                                                  const Weights weights) {
  for_tiles(a.rows, [=]<int Registers>(Index row) __attribute__((always_inline)) {
    simd::Lanes factors[Registers];
    for (int r = 0; r < Registers; ++r) factors[r] = simd::load(column + row + r * simd::kWidth);
    double* target = a.data + row;
    for (Index j = 0; j < a.columns; ++j, target += a.stride) {
      const simd::Lanes weight = weights[j];
      for (int r = 0; r < Registers; ++r) {
        double* entries = target + r * simd::kWidth;
        simd::store(entries, simd::load(entries) - factors[r] * weight);
      }
    }
  });
}

// target -= weight source, on `rows` entries.
inline void subtract_scaled(double* target, double weight, const double* source, Index rows) {
  for (Index i = 0; i < rows; i += simd::kWidth) {
    simd::store(target + i, simd::load(target + i) - weight * simd::load(source + i));
  }
}

// target = scale source on `rows` entries, but zero in the first `skipped`, at most a register.
inline void scale_below(const double* source, double scale, Index skipped, Index rows,
                        double* target) {
  simd::store(target, from_lane(skipped, simd::load(source)) * scale);
  for (Index i = simd::kWidth; i < rows; i += simd::kWidth) {
    simd::store(target + i, simd::load(source + i) * scale);
  }
}

// Makes the later rows orthogonal to `row`, which is in the first register, and writes every row's
// component along it to `column`. A row whose squared norm is at most `negligible` gives zeros.
inline void eliminate_row(const Panel a, Index row, double negligible, double* scratch,
                          double* column) {
  const Weights pivot{a.data + row, a.stride};
  combine(a, pivot, column);
  const double squared_norm = column[row], inverse = 1 / squared_norm;
  if (squared_norm <= negligible) {
    std::fill_n(column, a.rows, 0.0);
    return;
  }
  scale_below(column, inverse, row + 1, a.rows, scratch);
  subtract_outer(a, scratch, pivot);
  scale_below(column, inverse * std::sqrt(squared_norm), row, a.rows, column);
}

}  // namespace obsfilt::recursion
