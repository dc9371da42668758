// A fixed sequence that looks random, to stand in for rounding errors.
#pragma once

#include <cmath>
#include <cstdint>

namespace obsfilt::recursion {

constexpr std::uint64_t jitter_seed(std::uint64_t step) { return 0x9e3779b97f4a7c15u * (step + 1); }

// Between 0.5 and 1.5 in size, and of either sign.
inline double jitter(std::uint64_t& state) {
  state = state * 6364136223846793005u + 1442695040888963407u;
  const double uniform = static_cast<std::int64_t>(state ^ (state << 21)) * 0x1p-63;
  return uniform + std::copysign(0.5, uniform);
}

}  // namespace obsfilt::recursion
