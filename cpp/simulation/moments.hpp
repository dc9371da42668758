// Means and variances over trials, merged in an order that does not depend on who computed what.
#pragma once

#include <map>
#include <mutex>
#include <utility>

#include "dense/matrix.hpp"

namespace obsfilt::simulation {

struct Moments {
  double count = 0;
  Vector mean;
  Vector squares;  // the sum of squared deviations from the mean
};

// Adds the trials of `later`, by the update of Chan, Golub and LeVeque (1979).
void merge(Moments& moments, const Moments& later);

// Merges numbered parts along a fixed binary tree, as they arrive from any thread in any order. So
// the bits of the total are fixed, and 2^j parts that start at a multiple of 2^j can be merged
// elsewhere and added as one.
class MomentTree {
 public:
  explicit MomentTree(Index parts) : parts_(parts) {}

  void add(Index part, Moments moments);
  // Call once, after every part has been added.
  Moments take_total() { return std::move(total_); }

 private:
  Index parts_;
  std::mutex mutex_;
  std::map<std::pair<Index, Index>, Moments> waiting_;  // by span, and index among that span
  Moments total_;
};

}  // namespace obsfilt::simulation
