#include "gains/riccati_gains.hpp"

#include "dense/convert.hpp"
#include "gains/hinf.hpp"
#include "gains/kalman.hpp"
#include "gains/smoother.hpp"
#include "runtime/design_tolerances.hpp"

namespace obsfilt {

struct RiccatiGains::Filters {
  Filters(const LaggedProblem& k, bool routine_only)
      : scaled({to_matrix(k.a), to_matrix(k.b), to_matrix(k.c), to_matrix(k.d), to_matrix(k.z),
                to_matrix(k.zw), k.discrete, k.feedthrough}),
        kalman(kalman_filter(scaled, routine_only)) {}

  FilterGains unscaled(const Gains& scaled_gains) const {
    const Gains found = scaled.unscaled(scaled_gains);
    const FilterGains gains{to_dense(found.l), to_dense(found.j), to_dense(found.p)};
    if (!is_finite(gains.l) || !is_finite(gains.j)) {
      throw AccuracyError("the filter's gain overflowed; rescale the plant");
    }
    return gains;
  }

  ScaledProblem scaled;
  KalmanFilter kalman;
};

RiccatiGains::RiccatiGains(const LaggedProblem& k, bool routine_only) : problem_(k) {
  for (const Dense* m : {&k.a, &k.b, &k.c, &k.d, &k.z, &k.zw}) {
    if (!is_finite(*m)) throw AccuracyError("an intermediate matrix overflowed; rescale the plant");
  }
  filters_ = std::make_shared<Filters>(k, routine_only);
}

bool RiccatiGains::solved() const { return filters_->kalman.solved(); }

bool RiccatiGains::fragile() const { return filters_->kalman.fragile; }

Refusal RiccatiGains::failure() const {
  const Outcome outcome = filters_->kalman.outcome;
  const Modes modes = to_modes(filters_->kalman.modes);
  if (filters_->scaled.singular_noise()) return {reasons::kSingularNoise};
  // A problem has been found detectable, so this proves nothing about the plant.
  if (outcome == Outcome::kNotStabilizable)
    return {.reason = reasons::kFaintlySeen, .modes = modes};
  if (outcome == Outcome::kBoundaryModes && !modes.empty()) {
    return {.reason = reasons::kBarelyExcited, .modes = modes};
  }
  return {reasons::kIllConditioned};
}

void RiccatiGains::require_finite_h2() const {
  if (!solved()) throw failure();
  if (filters_->kalman.direct_noise) {
    throw Refusal{.reason = reasons::kDirectNoise, .feedthrough = problem_.feedthrough};
  }
}

FilterGains RiccatiGains::undelayed() const {
  if (!solved()) throw failure();
  return filters_->unscaled(filters_->kalman.gains);
}

FilterGains RiccatiGains::kalman() const {
  const FilterGains filter = undelayed();
  if (problem_.delay == 0) return filter;
  const Dense by_lag =
      to_dense(smoothing_gains(filters_->scaled, filters_->kalman.gains, problem_.delay));
  if (!is_finite(by_lag)) throw AccuracyError("the smoother's gain overflowed; rescale the plant");
  const Index held = problem_.delay * problem_.z.rows();
  return {vstack({filter.l, by_lag.top(held)}),
          problem_.feedthrough ? by_lag.below(held) : filter.j};
}

FilterGains RiccatiGains::hinf(std::optional<double> gamma, double within) const {
  if (!solved()) throw failure();
  if (gamma == kInfinity) {
    FilterGains gains = kalman();
    gains.gamma = gamma;
    return gains;
  }
  if (problem_.delay > 0) {
    FilterGains gains = RiccatiGains(problem_.with_registers()).hinf(gamma, within);
    gains.p.reset();
    return gains;
  }
  const HinfFilter found =
      hinf_filter(filters_->scaled, filters_->kalman.gains, gamma, {within, tolerances::kLevel});
  if (found.feasibility != Feasibility::kFeasible) {
    const bool too_low = found.feasibility == Feasibility::kInfeasible;
    throw Refusal{.reason = too_low ? reasons::kGammaTooLow : reasons::kGammaUnverified,
                  .gamma = gamma,
                  .feedthrough = problem_.feedthrough,
                  .value = found.gamma};
  }
  FilterGains gains = filters_->unscaled(found.gains);
  gains.gamma = found.gamma;
  return gains;
}

}  // namespace obsfilt
