// The H2 and H-infinity gains of a regular problem, from Riccati equations.
//
// In discrete time, with Ct = [C; Z / gamma] and Dt = [D; Zw / gamma],
//
//   P = A P A' + B B' - X inv(R) X',   R = Ct P Ct' + Dt Dt' - diag(0, I),   X = A P Ct' + B Dt',
//
// and L = X1 inv(R11), J = gamma R21 inv(R11). This is the steady state of (3.3) to (3.6) of
// O'Brien and Kiriakidis; an infinite gamma gives the Kalman filter. Without feedthrough, L is the
// first block of X inv(R). In continuous time, 0 = A P + P A' + B B' - X inv(R) X' with R = Dt Dt'
// - diag(0, I) and X = P Ct' + B Dt'.
#pragma once

#include <memory>

#include "gains/lagged_problem.hpp"
#include "runtime/refusal.hpp"

namespace obsfilt {

// The filters of one problem. Its Kalman filter, which all of them need, is found once. They exist
// if the problem has no noise zero on the stability boundary.
class RiccatiGains {
 public:
  // With `routine_only`, only a well-conditioned equation is solved, whose filter has its poles far
  // from that boundary.
  explicit RiccatiGains(const LaggedProblem& problem, bool routine_only = false);

  const LaggedProblem& problem() const { return problem_; }
  bool solved() const;
  // Whether rounding may be all that keeps a pole off the stability boundary.
  bool fragile() const;
  // Why there is no Kalman filter.
  Refusal failure() const;
  // Refuses a continuous problem in which white noise reaches every filter's error.
  void require_finite_h2() const;

  // The Kalman filter of z(k), whatever the problem's delay.
  FilterGains undelayed() const;
  // The Kalman filter or smoother, even where direct noise in z makes its cost infinite.
  FilterGains kalman() const;
  // The central filter at `gamma`, or `within` the least gamma, checked by its norm.
  FilterGains hinf(std::optional<double> gamma, double within) const;

 private:
  struct Filters;

  LaggedProblem problem_;
  std::shared_ptr<const Filters> filters_;
};

}  // namespace obsfilt
