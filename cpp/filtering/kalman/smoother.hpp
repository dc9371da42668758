// The backward pass of the fixed-interval smoother.
#pragma once

#include <deque>

#include "filtering/kalman/kalman_step.hpp"

namespace obsfilt::recursion {

// The filter's belief before each row.
class History {
 public:
  History(const Belief& start, Index steps);
  void save(const Belief& belief, Index row);
  // Notes that the row's step released the factor.
  void mark_released(Index row) { released_[row] = true; }
  bool was_released(Index row) const { return released_[row]; }
  // The rows must be taken from last to first.
  void restore(Index row, Belief& belief);

 private:
  // A column for each row; the factors are packed triangles.
  Matrix means_, factors_;
  // Allocated when the first drift comes, in the row `first_drift_`.
  Matrix drifts_;
  Index first_drift_;
  std::vector<bool> released_;
  // For the rows that have free columns: their entries and fits, end to end, and the rest.
  struct FreeRow {
    Index row, count;
    double earlier_size;
    bool has_prior;
  };
  std::deque<double> free_entries_;
  std::deque<FreeRow> free_rows_;
};

// Writes the smoothed estimates and covariances. `belief` is that with which the filter ended.
void smooth_group(StepMatrices& matrices, const Group& group, History& history, Belief belief);

}  // namespace obsfilt::recursion
