// The finite-horizon H-infinity filter of O'Brien and Kiriakidis, of full order (their Theorem 1)
// or reduced order (Theorem 4). The second is the first, applied to the plant (5.4) whose state
// is T x. The recursion is in gamma_recursion.hpp, and that plant in reduction.hpp.
#pragma once

#include <optional>

#include "filtering/stacks.hpp"

namespace obsfilt::recursion {

struct FilterProblem {
  VaryingPlant plant;
  Index steps;
  // T for steps + 1 steps; the identity if absent.
  std::optional<PackedStack> maps;
  // A lower triangular factor of the covariance of s(0) - T(0) x(0).
  Matrix initial_factor;
};

// target = T(step + 1) stack[step], row-major.
void map_next(const FilterProblem& problem, const PackedStack& stack, Index step, double* target);

struct DesignOutcome {
  // The gamma of the design or, after a failure, the least gamma.
  double gamma;
  // Where the gamma that was asked for cannot be met.
  std::optional<Index> failed_step;
};

// Writes the central filter of `gamma`, or of the least gamma if that is absent.
DesignOutcome design_filter(const FilterProblem& problem, std::optional<double> gamma,
                            const VaryingObserver& observer);

}  // namespace obsfilt::recursion
