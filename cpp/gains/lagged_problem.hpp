// A regular problem whose z may be wanted late, and the error of its filters.
//
// With the innovation e = C (x - s) + D w, the filter s' = A s + L e estimates Z s + J e, so that
//
//   (x - s)' = (A - L C) (x - s) + (B - L D) w,    error = (Z - J C) (x - s) + (Zw - J D) w.
//
// These are (3.1) and (3.7) of O'Brien and Kiriakidis and, with J = 0 and Zw = 0, (20) to (22) of
// Takahashi, Palhares and Peres (1999).
#pragma once

#include <optional>

#include "dense/dense.hpp"

namespace obsfilt {

enum class Norm { kNone, kH2, kHinf };

// Why the optimum is only a limit, and how near to it a filter is.
struct Shortfall {
  Modes modes;
  // The norm that was minimized, if one was; its value; and a lower bound on its infimum.
  Norm norm = Norm::kNone;
  double value = kInfinity, lower_bound = 0;
};

struct FilterGains {
  Dense l, j;
  // The Riccati solution, which for a Kalman filter is the covariance of x - s.
  std::optional<Dense> p = {};
  // The H-infinity norm that is met; and, of a mixed design, the bound on the squared H2 norm.
  std::optional<double> gamma = {}, bound = {};
  std::optional<Shortfall> shortfall = {};
};

// (A, C) is detectable and [C D] has full row rank. D D' may be singular in discrete time.
struct LaggedProblem : DenseSystem {
  Dense z, zw;
  // Whether the estimate may use the present innovation.
  bool feedthrough = true;
  // With a delay, the gains are those of `with_registers()`.
  Index delay = 0;

  // The same problem without a delay: z(k - 1), ..., z(k - delay) follow x in the state.
  LaggedProblem with_registers() const;
  // With a further noise, of these sizes, on each state and then each sensor.
  LaggedProblem with_noise(const Dense& amplitudes) const;

  // From w to the truth minus the estimate.
  DenseSystem error_system(const FilterGains& gains) const;
  double hinf_norm(const FilterGains& gains) const;
  // In continuous time, without direct noise. The error's entries are multiplied by `weights`.
  double h2_norm(const FilterGains& gains, const Dense& weights = filled(1, 1, 1)) const;
};

}  // namespace obsfilt
