// Tells the entries that rounding left in place of zeros from those that are small by their units.
#pragma once

#include <optional>

#include "dense/system.hpp"

namespace obsfilt {

using Flags = Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic>;

struct Noise {
  Flags table;
  Flags e;
};

// Flags the entries below `rounding` times their neighbours. Only units that differ by more than
// 1 / rounding can make a true entry look like that.
Noise find_noise(const SystemMatrix& system, const std::optional<Matrix>& e, bool discrete,
                 double rounding);

}  // namespace obsfilt
