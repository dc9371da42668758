// The central H-infinity filter of a problem at any gamma.
//
// With ct = [c; z / gamma] and dt = [d; zw / gamma], it comes from the filter Riccati equation for
// (a, b, ct, dt) with diag(0, I) taken off dt dt'. The unknown here is the excess of the solution
// over the Kalman filter's. That equation has an invertible weight even if d d' is singular, and
// doubling from zero converges to its stabilizing solution wherever a filter exists.
#pragma once

#include <optional>

#include "equations/riccati.hpp"
#include "equations/triangular_system.hpp"
#include "gains/problem.hpp"

namespace obsfilt {

enum class Feasibility { kFeasible, kInfeasible, kUnknown };

struct CentralFilter {
  Feasibility feasibility = Feasibility::kUnknown;
  double gamma = 0;
  // Falls smoothly from 1 at an infinite gamma. At the least gamma it reaches 0, or else turns
  // with a vertical tangent.
  double slack = 0;
  // In the coordinates of the family; see `CentralFilters::gains`.
  Gains correction = {};
  // The gain of the Riccati equation, which also holds the worst noise's.
  Matrix worst_case_gain = {};

  bool feasible() const { return feasibility == Feasibility::kFeasible; }
};

class CentralFilters {
 public:
  // `whiten` works in coordinates where the Kalman filter's errors are uncorrelated. That cures an
  // ill-conditioned basis, but mixes the time scales of a stiff problem.
  CentralFilters(const RegularProblem& problem, const Gains& kalman, bool whiten);

  // No filter meets this gamma or a lower one.
  double lower_bound() const { return lower_bound_; }
  // The order of magnitude of the least gamma.
  double rough_gamma() const;
  // The Kalman filter's error variance, over what it would be if nothing cancelled in it.
  double cancellation() const { return cancellation_; }

  CentralFilter at(double gamma, Effort effort) const;
  Gains gains(const CentralFilter& filter) const;
  // A gamma that no filter meets: the least gain that even a smoother has at the frequency where
  // this filter's worst noise resonates. Near a fold, it is very close to the least gamma.
  double smoother_bound(const CentralFilter& filter) const;

 private:
  void refine_covariance();
  void whiten_states();
  double discrete_slack(const Matrix& weight, const Matrix& j) const;
  double continuous_slack(const Matrix& p, double gamma) const;

  Gains kalman_;
  RegularProblem rest_;
  // x = basis_ times the state of rest_; empty for the identity.
  Matrix basis_;
  Matrix covariance_;
  // At gamma 1, before the identity is taken off its weight.
  RiccatiProblem equation_;
  // From w to the innovation and the error of the Kalman filter; made when it is first needed.
  mutable std::optional<TriangularSystem> responses_;
  double variance_ = 0, lower_bound_ = 0, cancellation_ = 1;
};

}  // namespace obsfilt
