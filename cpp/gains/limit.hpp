// Gains near an optimum that is only a limit, or that one Riccati equation did not deliver.
//
// The method is ours. Fictitious noise is weakened step by step. Each step's filter is stable, so
// its norm under the true noise is an upper bound on the infimum, and lower_bounds.hpp gives a
// lower one. The steps end when upper <= lower (1 + tolerance), or when the noise can be weakened
// no more.
#pragma once

#include <functional>

#include "gains/fictitious_noise.hpp"

namespace obsfilt {

// Steps of falling H2 norm. There is no shortfall if the last is optimal, as when z does not depend
// on the modes at fault.
struct WeakeningSteps {
  std::vector<NoiseStep> steps;
  std::optional<Shortfall> shortfall = {};
};

// For a problem with these zeros on the boundary, which may be none.
WeakeningSteps descend_h2(const RiccatiGains& exact, const Modes& zeros);

// The gains of the least gamma that is found; `solve` finds a step's, to a given accuracy.
FilterGains descend_gamma(const LaggedProblem& problem, const Modes& zeros, const Modes& at_fault,
                          const std::function<FilterGains(const RiccatiGains&, double)>& solve);

}  // namespace obsfilt
