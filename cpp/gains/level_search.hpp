// The search for the least H-infinity level.
#pragma once

#include <algorithm>
#include <vector>

#include "gains/central_filters.hpp"

namespace obsfilt {

// Brackets the least level, from above by a filter and from below by a level that has none.
class LeastLevelSearch {
 public:
  // `width` is the relative width of the final bracket.
  LeastLevelSearch(const CentralFilters& family, double width)
      : family_(family), width_(width), proved_(family.lower_bound()) {}

  // Whether this level has a filter.
  bool probe(double level);
  // From now on, a level at which doubling fails goes to the careful solver.
  void take_care();
  // Needs a successful probe. False if the lower end of the bracket stays in doubt.
  bool close_in();

  double floor() const { return std::max(proved_, suspected_); }
  const CentralFilter& best() const { return best_; }

 private:
  struct Point {
    double slack, load;  // The load is 1 / level^2.
  };

  double extrapolated(std::size_t skipped = 0) const;
  static double fold_load(const Point* four, double rough);
  void raise_floor();
  bool failure_is_spurious() const;
  double next_level(bool extrapolate) const;

  const CentralFilters& family_;
  const double width_;
  Effort effort_ = Effort::kFast;
  // The greatest level that has no filter, and the greatest at which none was found.
  double proved_, suspected_ = 0;
  double unit_ = 1;
  // The last smoother bound, and the level of the filter that gave it.
  double bound_ = 0, bounded_at_ = 0;
  std::vector<Point> points_{{1, 0}};
  CentralFilter best_;
};

}  // namespace obsfilt
