// The central H-infinity filter of a problem at any gamma.
//
// With ct = [c; z / gamma] and dt = [d; zw / gamma], it comes from the filter Riccati equation for
// (a, b, ct, dt) with diag(0, I) taken off dt dt'. The unknown here is the excess of the solution
// over the Kalman filter's. That equation has an invertible weight even if d d' is singular, and
// doubling from zero converges to its stabilizing solution wherever a filter exists.
#pragma once

#include "equations/riccati.hpp"
#include "gains/problem.hpp"

namespace obsfilt {

enum class Feasibility { kFeasible, kInfeasible, kUnknown };

struct CentralFilter {
  Feasibility feasibility = Feasibility::kUnknown;
  double gamma = 0;
  // Falls smoothly from 1 at an infinite gamma. At the least gamma it reaches 0, or else turns
  // with a vertical tangent. Negative for a discrete solution just beyond that zero.
  double slack = 0;
  // In the coordinates of the family; see `CentralFilters::gains`.
  Gains correction = {};
  // The gain of the Riccati equation, which also holds the worst noise's.
  Matrix worst_case_gain = {};

  bool feasible() const { return feasibility == Feasibility::kFeasible; }
};

struct SmootherBound {
  double gamma = 0;
  // Whether its frequency is an end of the axis, where no other filter would move it.
  bool settled = false;
};

class CentralFilters {
 public:
  // `whiten` works in coordinates where the Kalman filter's errors are uncorrelated. That cures an
  // ill-conditioned basis, but mixes the time scales of a stiff problem.
  CentralFilters(const RegularProblem& problem, const Gains& kalman, bool whiten);

  // No filter meets this gamma or a lower one.
  double lower_bound() const { return lower_bound_; }
  // The order of magnitude of the least gamma.
  double rough_gamma() const { return rough_gamma_; }
  // The Kalman filter's error variance, over what it would be if nothing cancelled in it.
  double cancellation() const { return cancellation_; }
  // Whether the slack is a concave function of 1 / gamma^2.
  bool has_concave_slack() const { return rest_.discrete || lower_bound_ == 0; }

  CentralFilter at(double gamma, Effort effort) const;
  Gains gains(const CentralFilter& filter) const;
  // A gamma that no filter meets: the least gain that even a smoother has at the frequency where
  // this filter's worst noise resonates. Near a fold, it is very close to the least gamma.
  SmootherBound smoother_bound(const CentralFilter& filter) const;

 private:
  void refine_covariance();
  void whiten_states();
  double estimate_gamma() const;
  double discrete_slack(const Matrix& weight, const Matrix& j, double gamma) const;
  double continuous_slack(const Matrix& p, double gamma) const;

  Gains kalman_;
  RegularProblem rest_;
  // x = basis_ times the state of rest_; empty for the identity.
  Matrix basis_;
  Matrix covariance_;
  // At gamma 1, before the identity is taken off its weight.
  RiccatiProblem equation_;
  double variance_ = 0, lower_bound_ = 0, rough_gamma_ = 0, cancellation_ = 1;
};

}  // namespace obsfilt
