// The search for the best gain of a subspace observer, whose cost is not convex.
#pragma once

#include <vector>

#include "search/subspace_cost.hpp"

namespace obsfilt {

struct Descent {
  Matrix gain;
  // The feedthrough that goes with the gain.
  Matrix correction = {};
  // Infinite if the gain does not stabilize the observer.
  double cost = kInfinity;
  // Whether the gain was shown to be a local minimum.
  bool stationary = false;
};

// Takes a gain as it is. It counts as stationary if the slope vanishes, which suffices where every
// state is tracked.
Descent judge_gain(const SubspaceCost& cost, const Matrix& gain);

// Descends from every start, and further from those that lead. Gives the best first, whatever the
// number of threads.
std::vector<Descent> search_gains(const SubspaceCost& cost, const std::vector<Matrix>& starts,
                                  int threads);

}  // namespace obsfilt
