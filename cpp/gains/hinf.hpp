// H-infinity filters: at a given gamma, or at the least.
#pragma once

#include <optional>

#include "gains/central_filters.hpp"

namespace obsfilt {

struct GammaTolerances {
  // How far above the least gamma a design may be.
  double least;
  // How far a measured norm may exceed a gamma that it is said to meet.
  double met;
};

struct HinfFilter {
  Feasibility feasibility = Feasibility::kUnknown;
  Gains gains = {};
  // A gamma that the filter meets. Without a filter: the least gamma, or 0 if that is unknown.
  double gamma = 0;
  // The measured norm of the error, or a proved bound on it that is close to gamma.
  double norm = 0;
};

// The central filter at `gamma`, or without one at the least gamma. `kalman` is the Kalman filter
// of the scaled problem. The gains are in the scaled units, the gammas in the original ones.
HinfFilter hinf_filter(const ScaledProblem& scaled, const Gains& kalman,
                       std::optional<double> gamma, const GammaTolerances& tolerances);

}  // namespace obsfilt
