// The finite-horizon H-infinity filter of O'Brien and Kiriakidis, of full or reduced order.
#pragma once

#include <optional>

#include "filtering/stacks.hpp"

namespace obsfilt::recursion {

struct FilterProblem {
  VaryingPlant plant;
  Index steps;
  // T for steps + 1 steps; the identity if absent.
  std::optional<Stack> maps;
  // A lower triangular factor of the covariance of s(0) - T(0) x(0).
  Matrix initial_factor;
};

// target = T(step + 1) stack[step], row-major.
void map_next(const FilterProblem& problem, const Stack& stack, Index step, double* target);

struct DesignOutcome {
  // The level of the design or, after a failure, the least level.
  double gamma;
  // Where the level that was asked for cannot be met.
  std::optional<Index> failed_step;
};

// Writes the central filter of the level `gamma`, or of the least level if that is absent.
DesignOutcome design_filter(const FilterProblem& problem, std::optional<double> gamma,
                            const VaryingObserver& observer);

}  // namespace obsfilt::recursion
