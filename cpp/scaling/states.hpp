// Scales for the states of a system that leave its transfer function as it is.
#pragma once

#include "dense/system.hpp"

namespace obsfilt {

// Powers of two s such that, in the state x / s, each state is driven about as strongly as it
// drives. They follow the units of the states, and ignore those of time, input and output. Only
// where a has integrators, which have no rate of their own, does the gain from w to the output set
// one.
Vector state_scales(const System& system);

// The same system in the state x / scales.
System rescaled(System system, const Vector& scales);

}  // namespace obsfilt
