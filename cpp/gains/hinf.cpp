#include "gains/hinf.hpp"

#include <algorithm>
#include <cmath>

#include "dense/product.hpp"
#include "equations/norms.hpp"
#include "gains/fast_pole.hpp"
#include "gains/level_search.hpp"
#include "runtime/errors.hpp"

namespace obsfilt {
namespace {

// Fractions of the tolerance on the least level: the width of the final bracket, and how far above
// it a continuous filter is taken, whose gain grows as the level nears the least.
constexpr double kBracket = 0.25;
constexpr double kContinuousRetreat = 0.8;
// Fractions of the terms that cancel in an error: what rounding may add to it, the size below which
// it is zero, and the size below which it is zero if no least level can be found for it.
constexpr double kRounding = 16 * kEpsilon;
constexpr double kZeroError = 1e-13;
constexpr double kUnresolvedError = 1e-10;
// Beyond this loss of digits, the states are whitened, and the error may be zero.
constexpr double kHeavyCancellation = 1e-5;
// A central filter that magnifies rounding by more than this would leak, so one with a direct path
// is preferred. Otherwise it is not, since the path makes the H2 norm infinite.
constexpr double kMostMagnification = 1e8;

class HinfDesign {
 public:
  HinfDesign(const Kernel& kernel, const Gains& kalman, const LevelTolerances& tolerances)
      : kernel_(kernel), kalman_(kalman), tolerances_(tolerances) {}

  HinfFilter run(std::optional<double> level) {
    const CentralFilters plain(kernel_, kalman_, false);
    const std::optional<double> terms = cancelling_terms(plain);
    const auto is_zero = [&](double share) { return terms && kalman_norm() <= share * *terms; };
    HinfFilter filter = is_zero(kZeroError) ? HinfFilter{} : search(plain, level);
    if (filter.feasibility == Feasibility::kUnknown && is_zero(kUnresolvedError)) {
      filter = {Feasibility::kFeasible, kalman_, level.value_or(0), kalman_norm()};
    }
    if (filter.feasibility == Feasibility::kFeasible && !level && terms) {
      filter.level = std::max(filter.level, filter.norm + kRounding * *terms);
    }
    return filter;
  }

 private:
  HinfFilter search(const CentralFilters& plain, std::optional<double> level) {
    const bool cancels = plain.cancellation() < kHeavyCancellation;
    for (const bool whiten : {cancels, !cancels}) {
      HinfFilter filter =
          whiten ? design(CentralFilters(kernel_, kalman_, true), level) : design(plain, level);
      if (filter.feasibility != Feasibility::kUnknown) return filter;
    }
    if (level && *level < floor_) return {Feasibility::kInfeasible, {}, floor_};
    return {Feasibility::kUnknown, {}, floor_};
  }

  HinfFilter design(const CentralFilters& family, std::optional<double> level) {
    if (!level) return least(family);
    const CentralFilter central = family.at(*level, Effort::kFull);
    if (central.feasible()) {
      Gains gains = family.gains(central);
      const double norm = measure(gains);
      if (meets(norm, *level)) return {Feasibility::kFeasible, std::move(gains), *level, norm};
    }
    HinfFilter best = least(family);
    if (best.feasibility == Feasibility::kUnknown) return best;
    if (!meets(measure(best.gains), *level)) return {Feasibility::kInfeasible, {}, best.level};
    if (*level > best.level * (1 + tolerances_.least)) return {};
    best.level = *level;  // This close to the least level, the two are the same filter.
    return best;
  }

  HinfFilter least(const CentralFilters& family) {
    LeastLevelSearch search(family, kBracket * tolerances_.least);
    const double start = 1.3 * family.rough_level();
    if (!(start > 0 && (search.probe(start) || search.probe(3 * start))) &&
        !search.probe(1.1 * kalman_norm())) {
      search.take_care();
      if (!search.probe(1.1 * kalman_norm())) return {};
    }
    if (!search.close_in()) return {};

    floor_ = search.floor();
    if (kernel_.discrete) {
      HinfFilter closest = if_least(family.gains(search.best()), search.best().level);
      if (closest.feasibility == Feasibility::kFeasible) return closest;
    }
    const double retreat = floor_ * (1 + kContinuousRetreat * tolerances_.least);
    const CentralFilter moderate = family.at(retreat, Effort::kFull);
    const CentralFilter& chosen = moderate.feasible() ? moderate : search.best();
    Gains central = family.gains(chosen);
    if (kernel_.discrete || !kernel_.feedthrough || central.l.size() == 0) {
      return if_least(std::move(central), chosen.level);
    }
    Gains direct = without_fast_pole(kernel_, kalman_, central, chosen.level);
    const bool leaks = rounding_magnification(kernel_, central) > kMostMagnification;
    HinfFilter preferred = if_least(std::move(leaks ? direct : central), chosen.level);
    if (preferred.feasibility == Feasibility::kFeasible) return preferred;
    return if_least(std::move(leaks ? central : direct), chosen.level);
  }

  // The filter, if its measured norm is close enough to the floor.
  HinfFilter if_least(Gains gains, double level) {
    const double slop = tolerances_.least / 20;
    const double norm = peak_gain(error_system(kernel_, gains), slop).gain * (1 + slop);
    // A filter that beats the floor shows that the floor is wrong.
    if (norm < floor_ * (1 - tolerances_.least / 5)) floor_ = 0;
    if (!(norm <= floor_ * (1 + tolerances_.least))) return {};
    return {Feasibility::kFeasible, std::move(gains), std::max(norm, level), norm};
  }

  double measure(const Gains& gains) const {
    return peak_gain(error_system(kernel_, gains), tolerances_.met / 10).gain;
  }

  bool meets(double norm, double level) const { return norm <= level * (1 + tolerances_.met / 2); }

  double kalman_norm() {
    if (!kalman_norm_) kalman_norm_ = measure(kalman_);
    return *kalman_norm_;
  }

  // How much the Kalman filter's norm can change, to first order, when the terms of its error
  // system change by their own size. Nothing, if the error is clearly far from zero.
  std::optional<double> cancelling_terms(const CentralFilters& family) const {
    const Kernel& k = kernel_;
    const Matrix l = kalman_.l.cwiseAbs(), j = kalman_.j.cwiseAbs(), c = k.c.cwiseAbs();
    const Vector noise = k.d.rowwise().norm();
    Vector innovation = noise;
    if (k.discrete) innovation += times(c, kalman_.p.diagonal().cwiseAbs().cwiseSqrt());
    const Vector driven = k.b.rowwise().norm() + times(l, innovation);
    const Vector seen = (k.z.cwiseAbs() + times(j, c)).colwise().norm();
    double terms = k.zw.norm() + times(j, noise).norm();
    if (family.rough_level() > kHeavyCancellation * (terms + seen.norm() * driven.norm()))
      return {};

    const System error = error_system(k, kalman_);
    const auto gain = [&](const Matrix& in, const Matrix& out) {
      return peak_gain({error.a, in, out, Matrix::Zero(out.rows(), in.cols()), k.discrete}, 0.1)
          .gain;
    };
    terms += gain(driven.asDiagonal(), error.c) + gain(error.b, seen.asDiagonal());
    return terms < kInfinity ? std::optional(terms) : std::nullopt;
  }

  const Kernel& kernel_;
  const Gains& kalman_;
  const LevelTolerances& tolerances_;
  std::optional<double> kalman_norm_;
  // Just below the least level, once a search has found that.
  double floor_ = 0;
};

}  // namespace

HinfFilter hinf_filter(const ScaledKernel& scaled, const Gains& kalman, std::optional<double> level,
                       const LevelTolerances& tolerances) {
  if (level) *level *= scaled.output_scale();
  try {
    HinfFilter filter = HinfDesign(scaled.kernel(), kalman, tolerances).run(level);
    filter.level /= scaled.output_scale();
    filter.norm /= scaled.output_scale();
    return filter;
  } catch (const AccuracyError&) {
    return {};
  }
}

}  // namespace obsfilt
