// A block of a matrix that is held in registers.
#pragma once

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#include "filtering/panel.hpp"

namespace obsfilt::recursion {

// A tile and its operands must fit into sixteen registers.
constexpr int kTileHeight = 3;

// As many columns as a register has lanes, each of `Registers` registers.
template <int Registers>
struct RegisterTile {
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

[[gnu::always_inline]] inline RegisterTile<1> transposed(const RegisterTile<1>& tile) {
  const auto& at = tile.at;
#if defined(__AVX2__)
  const __m256d a = _mm256_unpacklo_pd(at[0][0], at[1][0]),
                b = _mm256_unpackhi_pd(at[0][0], at[1][0]);
  const __m256d c = _mm256_unpacklo_pd(at[2][0], at[3][0]),
                d = _mm256_unpackhi_pd(at[2][0], at[3][0]);
  return {{{_mm256_permute2f128_pd(a, c, 0x20)},
           {_mm256_permute2f128_pd(b, d, 0x20)},
           {_mm256_permute2f128_pd(a, c, 0x31)},
           {_mm256_permute2f128_pd(b, d, 0x31)}}};
#else
  return {{{simd::Lanes{at[0][0][0], at[1][0][0]}}, {simd::Lanes{at[0][0][1], at[1][0][1]}}}};
#endif
}

}  // namespace obsfilt::recursion
