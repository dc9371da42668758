// A block of a matrix that is held in registers.
#pragma once

#include "equations/recursion/panel.hpp"

namespace obsfilt::recursion {

// As many columns as a register has lanes, each of `Registers` registers.
template <int Registers>
struct Tile {
  static constexpr int kWidth = simd::kWidth;

  [[gnu::always_inline]] void load(const double* source, Index stride) {
    for (int c = 0; c < kWidth; ++c) {
      for (int r = 0; r < Registers; ++r) at[c][r] = simd::load(source + c * stride + r * kWidth);
    }
  }

  [[gnu::always_inline]] void store(double* target, Index stride) const {
    for (int c = 0; c < kWidth; ++c) {
      for (int r = 0; r < Registers; ++r) simd::store(target + c * stride + r * kWidth, at[c][r]);
    }
  }

  // Adds Sign left right, where right(k, c) is right[k * along + c * across].
  template <int Sign>
  [[gnu::always_inline]] void add_product(const double* left, Index stride, Index depth,
                                          const double* right, Index along, Index across) {
    for (Index k = 0; k < depth; ++k, left += stride, right += along) {
      simd::Lanes column[Registers];
      for (int r = 0; r < Registers; ++r) column[r] = simd::load(left + r * kWidth);
      for (int c = 0; c < kWidth; ++c) {
        const simd::Lanes weight = simd::broadcast(right[c * across]);
        for (int r = 0; r < Registers; ++r) {
          at[c][r] = Sign > 0 ? at[c][r] + column[r] * weight : at[c][r] - column[r] * weight;
        }
      }
    }
  }

  // Adds Sign times the block of a a' that starts at (row, column).
  template <int Sign>
  [[gnu::always_inline]] void add_gram(const double* a, Index stride, Index depth, Index row,
                                       Index column) {
    add_product<Sign>(a + row, stride, depth, a + column, stride, 1);
  }

  simd::Lanes at[kWidth][Registers] = {};
};

}  // namespace obsfilt::recursion
