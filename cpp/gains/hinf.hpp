// H-infinity filters: at a given level, or at the least.
#pragma once

#include <optional>

#include "gains/central_filters.hpp"

namespace obsfilt {

struct LevelTolerances {
  // How far above the least level a design may be.
  double least;
  // How far a measured norm may exceed a level that it is said to meet.
  double met;
};

struct HinfFilter {
  // kInfeasible comes with the filter of the least level; kUnknown with nothing.
  Feasibility feasibility = Feasibility::kUnknown;
  Gains gains = {};
  // A level that the measured norm of the error meets.
  double level = 0;
  // The Riccati equations that were solved, or tried.
  int solves = 0;
};

// The central filter at `level`, or without one at the least level. `kalman` is the Kalman filter
// of the scaled kernel. The gains are in the scaled units, the levels in the original ones.
HinfFilter hinf_filter(const ScaledKernel& scaled, const Gains& kalman, std::optional<double> level,
                       const LevelTolerances& tolerances);

}  // namespace obsfilt
