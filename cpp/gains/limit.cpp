#include "gains/limit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "gains/lower_bounds.hpp"
#include "gains/noise_zeros.hpp"
#include "runtime/design_tolerances.hpp"

namespace obsfilt {
namespace {

using tolerances::kLeastH2;
using tolerances::kLeastLevel;
using tolerances::kNoChange;

// Once gamma is the least, slower poles have to lower the H2 norm by this.
constexpr double kWorthSlowing = 0.05;

// The greater of two lower bounds. One that a filter beats is spoiled by rounding.
double sharper(double bound, double other, double reached) {
  return other <= reached * (1 + kLeastH2) ? std::max(bound, other) : bound;
}

// Whether the norm has stopped falling with each entry of z in units of its own error. The optimum
// is the best for every entry, also for one whose units hide it in the sum.
bool entries_settled(const NoiseStep& earlier, const NoiseStep& later) {
  const LaggedProblem& noisy = later.solver.problem();
  const FilterGains gains = later.solver.undelayed();
  const Dense z = noisy.z - gains.j * noisy.c, zw = noisy.zw - gains.j * noisy.d;
  const Dense variances = row_sums(z * *gains.p % z) + row_sums(zw % zw);
  const Dense weights = 1 / sqrt(positive_or(variances, kInfinity));
  const auto norm = [&](const NoiseStep& step) {
    return step.problem.h2_norm(step.solver.kalman(), weights);
  };
  return norm(earlier) - norm(later) <= kLeastH2 * std::sqrt(weights.rows());
}

Modes modes_at_fault(const RiccatiGains& exact, const Modes& zeros) {
  if (!zeros.empty()) return zeros;
  // Noise too weak to move a pole by more than rounding is as good as none.
  const Refusal failure = exact.failure();
  if (failure.reason.name != reasons::kBarelyExcited.name) throw failure;
  return failure.modes;
}

}  // namespace

WeakeningSteps descend_h2(const RiccatiGains& exact, const Modes& zeros) {
  const LaggedProblem& problem = exact.problem();
  const bool attained = zeros.empty();
  NoiseContinuation path(problem);
  const double no_error = kNoChange * path.sizes().output * std::sqrt(path.sizes().rate);
  WeakeningSteps descent;
  std::vector<NoiseStep>& steps = descent.steps;
  double least = kInfinity, fall = 1, bound = 0;
  bool settled = false;
  const auto is_near = [&] { return least <= bound * (1 + kLeastH2); };
  while (const std::optional<NoiseStep> step = path.next()) {
    const double norm = problem.h2_norm(step->kalman());
    // Once an attained optimum has settled, any rise is rounding.
    const double rise = settled && attained ? kNoChange : kLeastH2;
    if (!(norm <= least * (1 + rise)) || norm == kInfinity) break;
    steps.push_back(*step);
    if (norm <= no_error) return descent;
    fall = 1 - norm / std::exchange(least, norm);
    settled = fall <= (attained ? tolerances::kSettledNorm : kLeastH2) &&
              entries_settled(steps[steps.size() - 2], *step);
    if (settled) bound = sharper(bound, least_h2_bound(*step), least);
    if (settled && is_near()) break;
  }
  if (steps.empty()) throw exact.failure();
  const std::optional<NoiseStep> last = attained ? path.solved(0) : std::nullopt;
  if (last && problem.h2_norm(last->kalman()) <= least * (1 + kNoChange)) {
    steps.push_back(*last);
    return descent;
  }
  if (!is_near()) {
    double other = 0;
    for (auto step = steps.rbegin(); step != steps.rend() && other == 0; ++step) {
      other = least_h2_bound(*step);
    }
    bound = sharper(bound, other, least);
  }
  if (settled && is_near() && fall <= kNoChange) return descent;
  // With dependent innovations, the Riccati equation gives neither the optimum nor a bound.
  if (attained && (is_near() || (settled && bound == 0))) return descent;
  descent.shortfall = Shortfall{modes_at_fault(exact, zeros), Norm::kH2, least, bound};
  return descent;
}

FilterGains descend_gamma(const LaggedProblem& problem, const Modes& zeros, const Modes& at_fault,
                          const std::function<FilterGains(const RiccatiGains&, double)>& solve) {
  constexpr double kWithin = kLeastLevel / 4;
  double bound = 0, least = kInfinity, deviation = kInfinity;
  for (const Complex zero : zeros) bound = std::max(bound, gain_at_zero(problem, zero));
  const auto is_near = [&] { return least <= bound * (1 + kLeastLevel); };
  std::optional<FilterGains> best;
  const auto consider = [&](const FilterGains& gains) {
    const double gamma = problem.hinf_norm(gains) * (1 + kWithin);
    if (!(gamma < std::max(least, bound * (1 + kLeastLevel)))) return;
    best = gains;
    best->gamma = least = gamma;
  };
  bool searched = false;
  NoiseContinuation path(problem);
  while (const std::optional<NoiseStep> step = path.next()) {
    // Fictitious noise that no filter can follow may set a step's gamma. Then the Kalman filter may
    // have the lower norm under the true noise.
    consider(step->kalman());
    // The large gains of a least gamma may not go with the slow poles of every step.
    if (const auto central = attempt([&] { return solve(step->solver, kWithin); })) {
      consider(step->restored(*central));
      searched = true;
    }
    if (!best) continue;
    if (!is_near()) bound = sharper(bound, least_gamma_bound(*step, kWithin), least);
    const double earlier = std::exchange(deviation, problem.h2_norm(*best));
    if (is_near() && deviation >= earlier * (1 - kWorthSlowing)) break;
  }
  if (!best || !(searched || is_near())) {
    throw Refusal{.reason = reasons::kLimitUnverified, .modes = at_fault};
  }
  best->shortfall = Shortfall{at_fault, Norm::kHinf, least, bound};
  return *best;
}

}  // namespace obsfilt
