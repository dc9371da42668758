// The check with which every design ends. It knows nothing of how the observer was designed.
#pragma once

#include "certificate/noise.hpp"

namespace obsfilt::certificate {

// What the check has found on its way.
struct Findings {
  bool stable, clearly_stable;
  ErrorDynamics error;
  // Absent where a cheaper test was enough.
  std::optional<double> leak, hinf;
};

// Throws a Refusal unless the observer is free of leak, meets `gamma` if there is one, and is
// stable or is to be given a `known_start`.
Findings verify(const SolvedPlant& plant, const Observer& observer, std::optional<double> gamma,
                bool known_start = false);

// The root mean square of the error under white noise w.
double h2_of(const Findings& findings);

// Refuses an observer of this order, with its registers for z, if its certificate would not fit.
void require_room(Index order);

}  // namespace obsfilt::certificate
