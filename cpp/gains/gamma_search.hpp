// The search for the least H-infinity gamma. The method is ours.
//
// A central filter exists for every gamma above the least, so each probe moves one end of a
// bracket. Each success also gives a point (slack, 1 / gamma^2) of a smooth curve. The least gamma
// is where that curve reaches a slack of 0, or else where it folds back. A parabola through the
// last three points predicts either, and the next probe is just above the prediction. After a
// failure that gives no point, the bracket is cut instead.
//
// Two bounds raise the lower end without a probe. The slack is concave in 1 / gamma^2, so the chord
// through two successes reaches 0 below the least gamma. And no filter beats a smoother, whose
// least gain at one frequency is close to the least gamma at a fold.
#pragma once

#include <algorithm>
#include <vector>

#include "gains/central_filters.hpp"

namespace obsfilt {

// Brackets the least gamma, from above by a filter and from below by a gamma that has none.
class LeastGammaSearch {
 public:
  // `width` is the relative width of the final bracket.
  LeastGammaSearch(const CentralFilters& family, double width)
      : family_(family), width_(width), derived_(family.lower_bound()), proved_(derived_) {}

  // Whether this gamma has a filter.
  bool probe(double gamma);
  // From now on, a gamma at which doubling fails goes to the careful solver.
  void take_care();
  // Needs a successful probe. False if the lower end of the bracket stays in doubt.
  bool close_in();

  double lower_bound() const { return std::max(proved_, suspected_); }
  // The part of it that rests on no failed probe.
  double derived_bound() const { return derived_; }
  const CentralFilter& best() const { return best_; }

 private:
  struct Point {
    double slack, load;  // The load is 1 / gamma^2.
  };

  double extrapolated(std::size_t skipped = 0) const;
  static double fold_load(const Point* four, double rough);
  void add_point(Point point);
  void bound_by_chord(Point point);
  void bound_by_smoother();
  bool expects_fold(bool failed) const;
  bool is_closed() const;
  bool trusts_lower_bound() const;
  bool failure_is_spurious() const;
  double next_gamma(bool extrapolate) const;

  const CentralFilters& family_;
  const double width_;
  Effort effort_ = Effort::kFast;
  // The greatest gamma that a bound excludes, that has no filter, and at which none was found.
  double derived_, proved_, suspected_ = 0;
  double unit_ = 1;
  // The best smoother bound, its last rise, and the gamma of the last filter that gave one.
  SmootherBound bound_;
  double bound_rise_ = 0, bounded_at_ = 0;
  // Whether a point has a negative slack, so that the curve reaches 0 before it folds.
  bool crossed_ = false;
  Point last_success_{1, 0};
  // The last are the nearest to a slack of 0.
  std::vector<Point> points_{{1, 0}};
  CentralFilter best_;
};

}  // namespace obsfilt
