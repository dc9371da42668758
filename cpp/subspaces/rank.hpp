// How the subspace routines decide ranks, and what they give.
#pragma once

#include <algorithm>

#include "dense/matrix.hpp"

namespace obsfilt::subspaces {

// Decides ranks in a system of size 1, and remembers the closest calls on either side.
struct RankRule {
  double tolerance;
  // The least ratio of a kept value to its threshold, and of a threshold to a dropped value.
  double kept_margin = kInfinity;
  double dropped_margin = kInfinity;

  bool keeps(double value, double threshold) {
    if (value > threshold) {
      kept_margin = std::min(kept_margin, value / threshold);
    } else if (value > 0) {
      dropped_margin = std::min(dropped_margin, threshold / value);
    }
    return value > threshold;
  }

  Index rank(const Vector& singular_values, double threshold) {
    Index count = 0;
    for (const double value : singular_values) count += keeps(value, threshold);
    return count;
  }
};

// An orthogonal matrix whose first `dim` columns span a subspace.
struct Split {
  Matrix basis;
  Index dim;
};

}  // namespace obsfilt::subspaces
