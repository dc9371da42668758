// Removes from an observer the states that its estimate does not need.
//
// Those are the states that never reach the estimate, and those that neither y, u nor the start can
// move. Taking the quotient by the first, and then by the second in the dual system, changes no
// estimate. The initial map follows the state, so it stays a witness.
#pragma once

#include "model/plant.hpp"

namespace obsfilt::design {

// As far as exact zeros show them, which involves no rounding.
Observer without_idle_states(const Observer& observer);

// By the staircase; nothing if it finds none, or if a rank is in any doubt.
std::optional<Observer> minimal_realization(const Observer& observer);

}  // namespace obsfilt::design
