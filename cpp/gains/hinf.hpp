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
  Feasibility feasibility = Feasibility::kUnknown;
  Gains gains = {};
  // A level that the filter meets. Without a filter: the least level, or 0 if that is unknown.
  double level = 0;
  // The measured norm of the error, or a close upper bound.
  double norm = 0;
};

// The central filter at `level`, or without one at the least level. `kalman` is the Kalman filter
// of the scaled kernel. The gains are in the scaled units, the levels in the original ones.
HinfFilter hinf_filter(const ScaledKernel& scaled, const Gains& kalman, std::optional<double> level,
                       const LevelTolerances& tolerances);

}  // namespace obsfilt
