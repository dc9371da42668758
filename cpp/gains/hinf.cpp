#include "gains/hinf.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "dense/product.hpp"
#include "equations/norms.hpp"
#include "runtime/errors.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt {
namespace {

constexpr int kMostProbes = 120;
// After so many probes, extrapolation has had its chance.
constexpr int kMostExtrapolations = 14;
// Fractions of the tolerance on the least level: the width of the final bracket, and how far above
// it a continuous filter is taken, whose gain grows as the level nears the least.
constexpr double kBracket = 0.25;
constexpr double kContinuousRetreat = 0.8;
// An error below this fraction of the terms that cancel in it is zero.
constexpr double kZeroError = 1e-11;
// Beyond this loss of digits in a variance, the states are whitened.
constexpr double kHeavyCancellation = 1e-5;

double measured_norm(const Kernel& kernel, const Gains& gains, double tolerance) {
  return peak_gain(error_system(kernel, gains), tolerance).gain;
}

// Brackets the least level, from above by a filter and from below by a level that has none.
class LevelSearch {
 public:
  LevelSearch(const CentralFilters& family, double width, int& solves)
      : family_(family), width_(width), solves_(solves), proved_(family.lower_bound()) {}

  bool probe(double level) {
    poll_interrupt();
    ++solves_;
    CentralFilter filter = family_.at(level, effort_);
    if (filter.feasible()) {
      if (points_.size() == 1) unit_ = level;
      points_.push_back({filter.slack, (unit_ / level) * (unit_ / level)});
      best_ = std::move(filter);
      return true;
    }
    double& bound = filter.feasibility == Feasibility::kInfeasible ? proved_ : suspected_;
    bound = std::max(bound, level);
    return false;
  }

  // From now on a failure to solve is followed up.
  void take_care() {
    effort_ = Effort::kFull;
    suspected_ = 0;
  }

  // Needs a successful probe. False if the lower end of the bracket stays in doubt.
  bool close_in() {
    bool failed = false;
    for (int count = 0; count < kMostProbes; ++count) {
      if (best_.level > floor() * (1 + width_) * (1 + 4 * kEpsilon)) {
        failed = !probe(next_level(count < kMostExtrapolations && !failed));
      } else if (proved_ >= suspected_ || extrapolated() >= suspected_ * (1 - width_ / 2)) {
        return true;
      } else if (effort_ == Effort::kFull) {
        return false;
      } else {
        const double doubtful = suspected_;
        take_care();
        failed = !probe(doubtful);
      }
    }
    return false;
  }

  double floor() const { return std::max(proved_, suspected_); }
  const CentralFilter& best() const { return best_; }

 private:
  struct Point {
    double slack, load;  // The load is 1 / level^2.
  };

  // The load is a smooth function of the slack. It is greatest where the slack is zero, or at a
  // fold, where the Riccati equation ceases to have a solution; one parabola finds either.
  double extrapolated(std::size_t skipped = 0) const {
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
    const double load = last.load + reach * (slope + bend * reach);
    return load > 0 ? unit_ / std::sqrt(load) : 0;
  }

  double next_level(bool extrapolate) const {
    const double high = best_.level, low = std::max(floor(), high / 64);
    const double closing = high / (1 + width_), halfway = std::sqrt(low) * std::sqrt(high);
    const double guess = extrapolated();
    if (!extrapolate || guess < low * (1 - width_)) return std::min(halfway, closing);
    // Stay on the feasible side, where a probe is cheaper and adds a point.
    const double doubt = std::min(std::abs(guess - extrapolated(1)) / 2, (high - guess) / 5);
    const double level = std::max(guess, low) + std::max(doubt, width_ / 2 * guess);
    return std::min(level, closing);
  }

  const CentralFilters& family_;
  const double width_;
  int& solves_;
  Effort effort_ = Effort::kFast;
  double proved_, suspected_ = 0, unit_ = 1;
  std::vector<Point> points_{{1, 0}};
  CentralFilter best_;
};

class HinfDesign {
 public:
  HinfDesign(const Kernel& kernel, const Gains& kalman, const LevelTolerances& tolerances)
      : kernel_(kernel), kalman_(kalman), tolerances_(tolerances) {}

  HinfFilter run(std::optional<double> level) {
    const CentralFilters plain(kernel_, kalman_, false);
    const bool cancels = plain.cancellation() < kHeavyCancellation;
    if (cancels || gains_cancel() || plain.rough_level() == 0) {
      const double rounding = kZeroError * uncancelled_norm();
      if (kalman_norm() <= rounding) {
        return {Feasibility::kFeasible, kalman_, level.value_or(std::max(kalman_norm(), rounding))};
      }
    }
    for (const bool whiten : {cancels, !cancels}) {
      HinfFilter filter =
          whiten ? design(CentralFilters(kernel_, kalman_, true), level) : design(plain, level);
      filter.solves = solves_;
      if (filter.feasibility != Feasibility::kUnknown) return filter;
    }
    return {};
  }

 private:
  HinfFilter design(const CentralFilters& family, std::optional<double> level) {
    if (!level) return least(family);
    ++solves_;
    const CentralFilter central = family.at(*level, Effort::kFull);
    if (central.feasible()) {
      Gains gains = family.gains(central);
      if (meets(measure(gains), *level)) return {Feasibility::kFeasible, std::move(gains), *level};
    }
    HinfFilter best = least(family);
    if (best.feasibility == Feasibility::kUnknown) return best;
    if (!meets(best.level, *level)) {
      best.feasibility = Feasibility::kInfeasible;
    } else if (*level <= best.level * (1 + tolerances_.least)) {
      best.level = *level;  // This close to the least level, the two are the same filter.
    } else {
      return {};
    }
    return best;
  }

  HinfFilter least(const CentralFilters& family) {
    LevelSearch search(family, kBracket * tolerances_.least, solves_);
    const double start = 1.3 * family.rough_level();
    if (!(start > 0 && (search.probe(start) || search.probe(3 * start))) &&
        !search.probe(1.1 * kalman_norm())) {
      search.take_care();
      if (!search.probe(1.1 * kalman_norm())) return {};
    }
    if (!search.close_in()) return {};

    const double floor = search.floor();
    for (const bool retreat : {false, true}) {
      if (!retreat && !kernel_.discrete) continue;
      CentralFilter filter = search.best();
      if (retreat) {
        ++solves_;
        filter = family.at(floor * (1 + kContinuousRetreat * tolerances_.least), Effort::kFull);
        if (!filter.feasible()) filter = search.best();
      }
      Gains gains = family.gains(filter);
      const double norm = measure(gains);
      // A filter that beats the floor shows that the floor is wrong.
      if (norm <= floor * (1 + tolerances_.least) && norm >= floor * (1 - tolerances_.least / 5)) {
        return {Feasibility::kFeasible, std::move(gains), std::max(norm, filter.level)};
      }
    }
    return {};
  }

  double measure(const Gains& gains) const {
    return measured_norm(kernel_, gains, tolerances_.met / 10);
  }

  bool meets(double norm, double level) const { return norm <= level * (1 + tolerances_.met / 2); }

  double kalman_norm() {
    if (!kalman_norm_) kalman_norm_ = measure(kalman_);
    return *kalman_norm_;
  }

  // Whether the Kalman gains wipe out the noise on a state, or the whole of z.
  bool gains_cancel() const {
    const Kernel rest = under_gains(kernel_, kalman_.l, kalman_.j);
    const Vector noise = kHeavyCancellation * uncancelled_noise(kernel_, kalman_.l);
    return (rest.b.rowwise().norm().array() < noise.array()).any() ||
           rest.z.norm() < kHeavyCancellation * kernel_.z.norm() ||
           rest.zw.norm() < kHeavyCancellation * kernel_.zw.norm();
  }

  // The Kalman filter's norm if each state had a noise of its own, and z saw each state apart.
  double uncancelled_norm() const {
    const Index n = kernel_.a.rows();
    const Matrix seen = kernel_.z.cwiseAbs() + times(kalman_.j.cwiseAbs(), kernel_.c.cwiseAbs());
    const System apart{kernel_.a - times(kalman_.l, kernel_.c),
                       uncancelled_noise(kernel_, kalman_.l).asDiagonal(),
                       seen.colwise().norm().asDiagonal(), Matrix::Zero(n, n), kernel_.discrete};
    const double norm = peak_gain(apart, 0.1).gain + kernel_.zw.norm();
    return std::isfinite(norm) ? norm : 0;
  }

  const Kernel& kernel_;
  const Gains& kalman_;
  const LevelTolerances& tolerances_;
  std::optional<double> kalman_norm_;
  int solves_ = 0;
};

}  // namespace

HinfFilter hinf_filter(const ScaledKernel& scaled, const Gains& kalman, std::optional<double> level,
                       const LevelTolerances& tolerances) {
  if (level) *level *= scaled.output_scale();
  try {
    HinfFilter filter = HinfDesign(scaled.kernel(), kalman, tolerances).run(level);
    filter.level /= scaled.output_scale();
    return filter;
  } catch (const AccuracyError&) {
    return {};
  }
}

}  // namespace obsfilt
