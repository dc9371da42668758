// The backward pass of the fixed-interval smoother.
#pragma once

#include <vector>

#include "filtering/kalman/kalman_step.hpp"

namespace obsfilt::recursion {

// The filter's belief before each row.
class History {
 public:
  History(const Belief& start, Index steps);
  void save(const Belief& belief, Index row);
  void restore(Index row, Belief& belief) const;

 private:
  // A column for each row; the factors are packed triangles.
  Matrix means_, factors_;
  // Allocated when the first drift comes, in the row `first_drift_`.
  Matrix drifts_;
  Index first_drift_;
  // Only for the rows of the diffuse period.
  std::vector<Traced> diffuse_;
};

// Writes the smoothed estimates and covariances. `belief` is that with which the filter ended.
void smooth_group(const VaryingPlant& plant, const Group& group, const History& history,
                  Belief belief, Index unknown_directions);

}  // namespace obsfilt::recursion
