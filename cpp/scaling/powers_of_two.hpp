// Factors by which scaling is exact.
#pragma once

#include <algorithm>
#include <cmath>

#include "dense/matrix.hpp"

namespace obsfilt {

// The nearest power of two to a positive number; otherwise 1.
inline double power_of_two(double value) {
  if (!std::isnormal(value)) return 1;
  return std::ldexp(1.0, std::clamp(std::ilogb(value * 1.4), -500, 500));
}

// The power of two that brings `size` into [1/2, 1); 1 for a size of zero.
inline double normalizer(double size) {
  if (!(size > 0 && size < kInfinity)) return 1;
  return std::ldexp(1.0, std::clamp(-std::ilogb(size) - 1, -1022, 1022));
}

// The largest magnitude of an entry; 0 for an empty matrix.
inline double largest_entry(const ConstRef& m) { return m.size() ? m.cwiseAbs().maxCoeff() : 0; }

}  // namespace obsfilt
