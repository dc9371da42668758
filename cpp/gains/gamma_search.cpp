#include "gains/gamma_search.hpp"

#include <cmath>
#include <utility>

#include "runtime/parallel.hpp"

namespace obsfilt {
namespace {

constexpr int kMostProbes = 120;
// After so many, bisection finishes the search.
constexpr int kMostExtrapolations = 12;
// Where the bracket is cut, from the top. Predictions err on the low side, so one that has failed
// is nearer to the least gamma than the top is.
constexpr double kCut = 0.6;
// The same from the bottom, when that is a smoother bound, which converges quadratically.
constexpr double kAboveBound = 0.04;
// What such a bound may still lack, as a share of its last rise.
constexpr double kLaterRise = 0.1;
// Below this slack the curve is about to reach 0, and a smoother bound would come too low.
constexpr double kLeastSlackAtFold = 0.01;
// A chord is extended by no more than its length, so that it magnifies no error of the slack.
constexpr double kChordFall = 0.5;
// How many times as far as the parabola says a fold may be.
constexpr double kFarthestFold = 30;

}  // namespace

bool LeastGammaSearch::probe(double gamma) {
  poll_interrupt();
  CentralFilter filter = family_.at(gamma, effort_);
  if (filter.feasible() && points_.size() == 1) unit_ = gamma;
  const Point point{filter.slack, (unit_ / gamma) * (unit_ / gamma)};
  if (filter.feasible()) {
    best_ = std::move(filter);
    add_point(point);
    bound_by_chord(point);
    return true;
  }
  if (best_.feasible() && point.slack < 0 && -point.slack < std::abs(points_.back().slack)) {
    add_point(point);
    crossed_ = true;
  }
  double& bound = filter.feasibility == Feasibility::kInfeasible ? proved_ : suspected_;
  bound = std::max(bound, gamma);
  return false;
}

void LeastGammaSearch::add_point(Point point) {
  auto place = points_.end();
  while (place[-1].slack < 0 && -place[-1].slack < point.slack) --place;
  points_.insert(place, point);
}

void LeastGammaSearch::take_care() {
  effort_ = Effort::kFull;
  suspected_ = 0;
}

// Doubling also fails where there is no solution. Such a failure is believed if the extrapolation
// expects it, which spares the careful solver in most searches.
bool LeastGammaSearch::close_in() {
  bool failed = false;
  int extrapolations = 0;
  for (int count = 0; count < kMostProbes; ++count) {
    if (bounded_at_ != best_.gamma && expects_fold(failed)) bound_by_smoother();
    const bool closed = is_closed();
    if (closed && trusts_lower_bound()) return true;
    if (closed && effort_ == Effort::kFull) return false;
    if (closed || (effort_ == Effort::kFast && failure_is_spurious())) {
      const double doubtful = suspected_;
      take_care();
      extrapolations = 0;
      failed = !probe(doubtful);
    } else {
      const std::size_t known = points_.size();
      probe(next_gamma(!failed && ++extrapolations <= kMostExtrapolations));
      failed = points_.size() == known;
    }
  }
  return false;
}

bool LeastGammaSearch::is_closed() const {
  return best_.gamma <= lower_bound() * (1 + width_) * (1 + 4 * kEpsilon);
}

bool LeastGammaSearch::trusts_lower_bound() const {
  return proved_ >= suspected_ || extrapolated() >= suspected_ * (1 - width_ / 2);
}

// A failure of doubling points to a fold, unless the extrapolation has since left it behind.
bool LeastGammaSearch::expects_fold(bool failed) const {
  if (suspected_ == 0) return false;
  if (is_closed())
    return suspected_ > proved_ && (best_.slack >= kLeastSlackAtFold || !trusts_lower_bound());
  if (crossed_ || best_.slack < kLeastSlackAtFold) return false;
  return failed || bound_.gamma == lower_bound() ||
         (points_.size() > 2 && extrapolated() < lower_bound());
}

void LeastGammaSearch::bound_by_chord(Point point) {
  const Point before = std::exchange(last_success_, point);
  if (!(family_.has_concave_slack() && point.slack <= kChordFall * before.slack)) return;
  const double reach = point.slack / (before.slack - point.slack);
  const double bound = unit_ / std::sqrt(point.load + reach * (point.load - before.load));
  if (bound < best_.gamma) derived_ = std::max(derived_, bound);
  proved_ = std::max(proved_, derived_);
}

void LeastGammaSearch::bound_by_smoother() {
  bounded_at_ = best_.gamma;
  const SmootherBound bound = family_.smoother_bound(best_);
  if (bound.gamma < best_.gamma && bound.gamma > bound_.gamma) {
    bound_rise_ = bound.gamma - bound_.gamma;
    bound_ = bound;
  }
  derived_ = std::max(derived_, bound_.gamma);
  proved_ = std::max(proved_, derived_);
}

bool LeastGammaSearch::failure_is_spurious() const {
  const double guess = extrapolated();
  return suspected_ > proved_ && guess > 0 && guess < suspected_ * (1 - width_) &&
         std::abs(guess - extrapolated(1)) < (suspected_ - guess) / 100;
}

// The load is a smooth function of the slack. It is greatest where the slack is zero, or at a
// fold, where the Riccati equation ceases to have a solution; one parabola finds either.
double LeastGammaSearch::extrapolated(std::size_t skipped) const {
  const std::size_t count = points_.size() - skipped;
  if (count < 2) return 0;
  const Point &last = points_[count - 1], &second = points_[count - 2];
  const double chord = (last.load - second.load) / (second.slack - last.slack);
  double slope = chord, bend = 0;
  if (count > 2) {
    const Point& third = points_[count - 3];
    const double earlier = (second.load - third.load) / (third.slack - second.slack);
    bend = (chord - earlier) / (third.slack - last.slack);
    slope += bend * (second.slack - last.slack);
  }
  if (!(chord > 0 && std::isfinite(slope))) return 0;
  const double reach = bend < 0 ? std::min(last.slack, -slope / (2 * bend)) : last.slack;
  double load = last.load + reach * (slope + bend * reach);
  if (reach < last.slack && count > 4) load = std::max(load, fold_load(&last - 3, load));
  return load > 0 ? unit_ / std::sqrt(load) : 0;
}

// Near a fold the slack is closer to a Moebius function of the root of the distance to it, so that
// four points and their roots have the same cross-ratio. `rough` is where the parabola has the
// fold.
double LeastGammaSearch::fold_load(const Point* four, double rough) {
  const auto cross_ratio = [&](const auto& of) {
    const double a = of(four[0]), b = of(four[1]), c = of(four[2]), d = of(four[3]);
    return (a - c) * (b - d) / ((b - c) * (a - d));
  };
  const double wanted = cross_ratio([](const Point& point) { return point.slack; });
  const auto is_beyond = [&](double fold) {
    return cross_ratio([&](const Point& point) { return std::sqrt(fold - point.load); }) < wanted;
  };
  double near = four[3].load, far = near + kFarthestFold * (rough - near);
  if (!(far > near) || is_beyond(near) || !is_beyond(far)) return 0;
  for (int step = 0; step < 16; ++step)
    (is_beyond((near + far) / 2) ? far : near) = (near + far) / 2;
  return near;
}

double LeastGammaSearch::next_gamma(bool extrapolate) const {
  const double high = best_.gamma, low = std::max(lower_bound(), high / 64);
  const double closing = high / (1 + width_), between = high * std::pow(low / high, kCut);
  if (bound_.gamma == low) {
    const double doubt =
        bound_.settled ? 0 : std::min(kAboveBound * (high - low), kLaterRise * bound_rise_);
    return std::min(closing, low + std::max(0.9 * width_ * low, doubt));
  }
  const double guess = extrapolated();
  if (!extrapolate || guess < low * (1 - width_)) return std::min(between, closing);
  // Stay on the feasible side, where a probe is sure to add a point.
  // Guesses that have been falling err on that side already.
  const double drift = guess - extrapolated(1);
  const bool falling = drift < 0 && points_.size() > 4;
  const double doubt = falling || crossed_ ? 0 : std::min(std::abs(drift) / 2, (high - guess) / 5);
  const double gamma = std::max(guess, low) + std::max(doubt, width_ / 2 * guess);
  return std::min(gamma, closing);
}

}  // namespace obsfilt
