#include "dense/tile.hpp"

#include "dense/decompositions.hpp"

namespace obsfilt::tile {
namespace {

struct LaneProduct {
  unsigned form;
  const Lanes *a, *b;
  Lanes* c;
  Index rows, depth, a_down, a_across, b_down, b_across;

  // The entries of c from (row, column) on, whose sums stay in registers.
  template <int kRows, int kColumns>
  void block(Index row, Index column) const {
    Lanes sums[kColumns][kRows] = {};
    const Lanes *left = a + row * a_down, *right = b + column * b_across;
    for (Index k = 0; k < depth; ++k, left += a_across, right += b_down) {
      for (int j = 0; j < kColumns; ++j) {
        for (int i = 0; i < kRows; ++i) sums[j][i] += left[i * a_down] * right[j * b_across];
      }
    }
    Lanes* target = c + row + column * rows;
    const double sign = form & kSubtract ? -1 : 1;
    const bool keeps = form & (kAdd | kSubtract);
#pragma GCC unroll 2
    for (int j = 0; j < kColumns; ++j) {
#pragma GCC unroll 4
      for (int i = 0; i < kRows; ++i) {
        target[i + j * rows] = keeps ? target[i + j * rows] + sign * sums[j][i] : sums[j][i];
      }
    }
  }

  template <int kColumns>
  void strip(Index column) const {
    Index row = form & kSymmetric ? column : 0;
    for (; row + 4 <= rows; row += 4) block<4, kColumns>(row, column);
    if ((rows - row) & 2) block<2, kColumns>(row, column);
    if ((rows - row) & 1) block<1, kColumns>(rows - 1, column);
  }
};

void exchange(simd::Mask where, Lanes& a, Lanes& b) {
  const Lanes first = a;
  a = where ? b : a;
  b = where ? first : b;
}

}  // namespace

void multiply_lanes(unsigned form, const Lanes* a, const Lanes* b, Lanes* c, Index rows,
                    Index columns, Index depth) {
  const bool left = form & kTransposeLeft, right = form & kTransposeRight;
  const LaneProduct product{form,
                            a,
                            b,
                            c,
                            rows,
                            depth,
                            left ? depth : 1,
                            left ? 1 : rows,
                            right ? columns : 1,
                            right ? 1 : depth};
  for (Index j = 0; j + 2 <= columns; j += 2) product.strip<2>(j);
  if (columns & 1) product.strip<1>(columns - 1);
  for (Index j = 0; form & kSymmetric && j < columns; ++j) {
    for (Index i = j + 1; i < rows; ++i) c[j + i * rows] = c[i + j * rows];
  }
}

Lanes invert_lanes(Tile<Lanes, Index> a) {
  const Index n = a.rows;
  Lanes determinant = simd::broadcast(1), pivots[kMostPivoted];
  for (Index k = 0; k < n; ++k) {
    Lanes largest = abs(a(k, k));
    pivots[k] = simd::broadcast(k);
    for (Index i = k + 1; i < n; ++i) {
      pivots[k] = abs(a(i, k)) > largest ? simd::broadcast(i) : pivots[k];
      largest = max(abs(a(i, k)), largest);
    }
    for (Index i = k + 1; i < n; ++i) {
      const simd::Mask chosen = pivots[k] == simd::broadcast(i);
      if (!any(chosen)) continue;
      for (Index j = 0; j < n; ++j) exchange(chosen, a(k, j), a(i, j));
    }
    determinant *= largest;
    eliminate(a, k);
  }
  for (Index k = n - 1; k >= 0; --k) {
    for (Index j = k + 1; j < n; ++j) {
      const simd::Mask chosen = pivots[k] == simd::broadcast(j);
      if (!any(chosen)) continue;
      for (Index i = 0; i < n; ++i) exchange(chosen, a(i, k), a(i, j));
    }
  }
  return determinant;
}

double mean_modulus(Tile<double, Index> a) {
  return std::exp(Lu(view(a)).log_determinant() / a.rows);
}

Lanes mean_modulus(Tile<Lanes, Index> a) {
  Lanes mean = invert_lanes(a);
  for (int lane = 0; lane < simd::kWidth; ++lane) mean[lane] = std::pow(mean[lane], 1.0 / a.rows);
  return mean;
}

}  // namespace obsfilt::tile
