#include "gains/hinf.hpp"

#include <algorithm>
#include <cmath>

#include "dense/product.hpp"
#include "equations/norms.hpp"
#include "gains/fast_pole.hpp"
#include "gains/gamma_search.hpp"
#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt {
namespace {

class HinfDesign {
 public:
  HinfDesign(const RegularProblem& problem, const Gains& kalman, const GammaTolerances& tolerances)
      : problem_(problem), kalman_(kalman), tolerances_(tolerances) {}

  HinfFilter run(std::optional<double> gamma) {
    const CentralFilters plain(problem_, kalman_, false);
    const std::optional<double> terms = cancelling_terms(plain);
    const auto is_zero = [&](double share) { return terms && kalman_norm() <= share * *terms; };
    HinfFilter filter = is_zero(tolerances::kZeroError) ? HinfFilter{} : search(plain, gamma);
    if (filter.feasibility == Feasibility::kUnknown && is_zero(tolerances::kUnresolvedError)) {
      filter = {Feasibility::kFeasible, kalman_, gamma.value_or(0), kalman_norm()};
    }
    if (filter.feasibility == Feasibility::kFeasible && !gamma && terms) {
      filter.gamma = std::max(filter.gamma, filter.norm + tolerances::kErrorRounding * *terms);
    }
    return filter;
  }

 private:
  HinfFilter search(const CentralFilters& plain, std::optional<double> gamma) {
    const bool cancels = plain.cancellation() < tolerances::kHeavyCancellation;
    for (const bool whiten : {cancels, !cancels}) {
      HinfFilter filter =
          whiten ? design(CentralFilters(problem_, kalman_, true), gamma) : design(plain, gamma);
      if (filter.feasibility != Feasibility::kUnknown) return filter;
    }
    if (gamma && *gamma < lower_bound_) return {Feasibility::kInfeasible, {}, lower_bound_};
    return {Feasibility::kUnknown, {}, lower_bound_};
  }

  HinfFilter design(const CentralFilters& family, std::optional<double> gamma) {
    if (!gamma) return least(family);
    const CentralFilter central = family.at(*gamma, Effort::kFull);
    if (central.feasible()) {
      Gains gains = family.gains(central);
      const double allowed = *gamma * (1 + tolerances_.met / 2);
      const double norm = is_proved(gains, *gamma, allowed) ? allowed : measure(gains);
      if (meets(norm, *gamma)) return {Feasibility::kFeasible, std::move(gains), *gamma, norm};
    }
    HinfFilter best = least(family);
    if (best.feasibility == Feasibility::kUnknown) return best;
    if (!meets(measure(best.gains), *gamma)) return {Feasibility::kInfeasible, {}, best.gamma};
    if (*gamma > best.gamma * (1 + tolerances_.least)) return {};
    best.gamma = *gamma;  // This close to the least gamma, the two are the same filter.
    return best;
  }

  HinfFilter least(const CentralFilters& family) {
    LeastGammaSearch search(family, tolerances::kGammaBracket * tolerances_.least);
    const double start = 1.3 * family.rough_gamma();
    if (!(start > 0 &&
          (search.probe(start) || search.probe(1.7 * start) || search.probe(3 * start))) &&
        !search.probe(1.1 * kalman_norm())) {
      search.take_care();
      if (!search.probe(1.1 * kalman_norm())) return {};
    }
    if (!search.close_in()) return {};

    lower_bound_ = search.lower_bound();
    derived_bound_ = search.derived_bound();
    if (problem_.discrete) {
      HinfFilter closest = if_least(family.gains(search.best()), search.best().gamma);
      if (closest.feasibility == Feasibility::kFeasible) return closest;
    }
    const double retreat = lower_bound_ * (1 + tolerances::kContinuousRetreat * tolerances_.least);
    const CentralFilter moderate = family.at(retreat, Effort::kFull);
    const CentralFilter& chosen = moderate.feasible() ? moderate : search.best();
    Gains central = family.gains(chosen);
    if (problem_.discrete || !problem_.feedthrough || central.l.size() == 0) {
      return if_least(std::move(central), chosen.gamma);
    }
    Gains direct = without_fast_pole(problem_, kalman_, central, chosen.gamma);
    const bool leaks = rounding_magnification(problem_, central) > tolerances::kMostMagnification;
    HinfFilter preferred = if_least(std::move(leaks ? direct : central), chosen.gamma);
    if (preferred.feasibility == Feasibility::kFeasible) return preferred;
    return if_least(std::move(leaks ? central : direct), chosen.gamma);
  }

  // The filter, if its norm is close enough to the lower bound. A lower bound that rests on a
  // failed probe needs the norm itself to confirm it; otherwise a proof that gamma is met is
  // enough.
  HinfFilter if_least(Gains gains, double gamma) {
    const double slop = tolerances_.least / 20, allowed = gamma * (1 + slop);
    if (allowed <= derived_bound_ * (1 + tolerances_.least) && is_proved(gains, gamma, allowed)) {
      return {Feasibility::kFeasible, std::move(gains), allowed, allowed};
    }
    const double norm = peak_gain(error_system(problem_, gains), slop).gain * (1 + slop);
    // A filter that beats the lower bound shows that the lower bound is wrong.
    if (norm < lower_bound_ * (1 - tolerances_.least / 5)) lower_bound_ = derived_bound_ = 0;
    if (!(norm <= lower_bound_ * (1 + tolerances_.least))) return {};
    return {Feasibility::kFeasible, std::move(gains), std::max(norm, gamma), norm};
  }

  // The Riccati solution at `gamma` meets the bounded real inequality with nothing to spare. A
  // slightly larger one meets it strictly at `allowed`, if noise reaches every state.
  bool is_proved(const Gains& gains, double gamma, double allowed) const {
    return proves_gain_below(error_system(problem_, gains), allowed, gains.p * (allowed / gamma));
  }

  double measure(const Gains& gains) const {
    return peak_gain(error_system(problem_, gains), tolerances_.met / 10).gain;
  }

  bool meets(double norm, double gamma) const { return norm <= gamma * (1 + tolerances_.met / 2); }

  double kalman_norm() {
    if (!kalman_norm_) kalman_norm_ = measure(kalman_);
    return *kalman_norm_;
  }

  // How much the Kalman filter's norm can change, to first order, when the terms of its error
  // system change by their own size. Nothing, if the error is clearly far from zero.
  std::optional<double> cancelling_terms(const CentralFilters& family) const {
    const RegularProblem& k = problem_;
    const Matrix l = kalman_.l.cwiseAbs(), j = kalman_.j.cwiseAbs(), c = k.c.cwiseAbs();
    const Vector noise = k.d.rowwise().norm();
    Vector innovation = noise;
    if (k.discrete) innovation += times(c, kalman_.p.diagonal().cwiseAbs().cwiseSqrt());
    const Vector driven = k.b.rowwise().norm() + times(l, innovation);
    const Vector seen = (k.z.cwiseAbs() + times(j, c)).colwise().norm();
    double terms = k.zw.norm() + times(j, noise).norm();
    if (family.rough_gamma() >
        tolerances::kHeavyCancellation * (terms + seen.norm() * driven.norm()))
      return {};

    const System error = error_system(k, kalman_);
    const auto gain = [&](const Matrix& in, const Matrix& out) {
      return peak_gain({error.a, in, out, Matrix::Zero(out.rows(), in.cols()), k.discrete}, 0.1)
          .gain;
    };
    terms += gain(driven.asDiagonal(), error.c) + gain(error.b, seen.asDiagonal());
    return terms < kInfinity ? std::optional(terms) : std::nullopt;
  }

  const RegularProblem& problem_;
  const Gains& kalman_;
  const GammaTolerances& tolerances_;
  std::optional<double> kalman_norm_;
  // Just below the least gamma, once a search has found that; and the same without failed probes.
  double lower_bound_ = 0, derived_bound_ = 0;
};

}  // namespace

HinfFilter hinf_filter(const ScaledProblem& scaled, const Gains& kalman,
                       std::optional<double> gamma, const GammaTolerances& tolerances) {
  if (gamma) *gamma *= scaled.output_scale();
  try {
    HinfFilter filter = HinfDesign(scaled.problem(), kalman, tolerances).run(gamma);
    filter.gamma /= scaled.output_scale();
    filter.norm /= scaled.output_scale();
    return filter;
  } catch (const AccuracyError&) {
    return {};
  }
}

}  // namespace obsfilt
