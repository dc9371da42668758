// A vector register of doubles, as wide as this build's instruction set allows.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

namespace obsfilt::simd {

#if defined(__AVX2__)
constexpr int kWidth = 4;
#else
constexpr int kWidth = 2;
#endif

using Lanes = double __attribute__((vector_size(8 * kWidth)));
using Bits = std::uint64_t __attribute__((vector_size(8 * kWidth)));
// The result of comparing lanes: all ones where true.
using Mask = decltype(Lanes{} < Lanes{});

inline Lanes broadcast(double value) { return value - Lanes{}; }

inline Lanes load(const double* source) {
  Lanes lanes;
  std::memcpy(&lanes, source, sizeof lanes);
  return lanes;
}

inline void store(double* target, Lanes lanes) { std::memcpy(target, &lanes, sizeof lanes); }

// As `load` and `store`, touching only the first `count` lanes, which are at least one.
inline Lanes load(const double* source, std::ptrdiff_t count) {
  if (count == kWidth) return load(source);
  Lanes lanes{source[0]};
  for (int lane = 1; lane < kWidth - 1; ++lane) lanes[lane] = lane < count ? source[lane] : 0;
  return lanes;
}

inline void store(double* target, Lanes lanes, std::ptrdiff_t count) {
  if (count == kWidth) return store(target, lanes);
  for (int lane = 0; lane < kWidth - 1; ++lane) {
    if (lane < count) target[lane] = lanes[lane];
  }
}

inline Lanes abs(Lanes lanes) { return Lanes(Bits(lanes) & (~std::uint64_t{0} >> 1)); }

inline Lanes max(Lanes a, Lanes b) { return a > b ? a : b; }

inline double sum(Lanes lanes) {
  double total = lanes[0];
  for (int lane = 1; lane < kWidth; ++lane) total += lanes[lane];
  return total;
}

inline bool any(Mask mask) {
#if defined(__AVX2__)
  return __builtin_ia32_movmskpd256(Lanes(mask)) != 0;
#else
  return (mask[0] | mask[1]) != 0;
#endif
}

}  // namespace obsfilt::simd

#if defined(OBSFILT_ANY_INSTRUCTION_SET)
#error "This file is built once for all instruction sets; see CMakeLists.txt"
#endif
