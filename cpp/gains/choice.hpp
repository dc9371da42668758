// The one gain solver, which every method calls once it has reduced its plant.
#pragma once

#include <functional>

#include "gains/riccati_gains.hpp"

namespace obsfilt {

enum class Criterion { kH2, kHinf, kMixed };

struct Goal {
  Criterion objective = Criterion::kH2;
  std::optional<double> gamma = {};
  // Takes the place of the Riccati path, for a problem without delay that has a Kalman filter.
  std::function<FilterGains(const LaggedProblem&)> by_lmi = {};
};

// Where no stable filter attains the optimum, gives one near it, with its shortfall.
FilterGains choose_gains(const RiccatiGains& exact, const Goal& goal);

inline FilterGains choose_gains(const LaggedProblem& problem, const Goal& goal) {
  return choose_gains(RiccatiGains(problem), goal);
}

}  // namespace obsfilt
