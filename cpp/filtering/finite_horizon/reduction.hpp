// O'Brien and Kiriakidis's reduction of a filter for T x to a full-order filter of a smaller plant.
#pragma once

#include <vector>

#include "filtering/stacks.hpp"

namespace obsfilt::recursion {

// With s = T x, and no trace left of the rest of x,
//
//          s' = a s + bw w + state_from_y y
//           z = cz s + dzw w + target_from_y y
//   residual_from_y y = c s + dw w,
//
// where the unnamed matrices are those of `plant`. Rows of the last line that are not needed are 0.
struct ReducedPlant {
  VaryingPlant plant;
  PackedStack state_from_y, target_from_y, residual_from_y;
  std::vector<Vector> storage;
};

// `maps` holds T for steps + 1 steps. Throws InputError if T has dependent rows, and
// InfeasibleError if it leaves no unbiased filter. The final state, which no estimate uses, need
// not be unbiased.
ReducedPlant reduce(const VaryingPlant& plant, const PackedStack& maps, Index steps);

}  // namespace obsfilt::recursion
