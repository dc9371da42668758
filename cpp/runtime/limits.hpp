// The limits of double precision.
#pragma once

#include <limits>

namespace obsfilt {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

}  // namespace obsfilt
