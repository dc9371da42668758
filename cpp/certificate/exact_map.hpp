// The error of an observer whose initial map T is a witness, entry by entry.
//
// A signal that enters the plant's (x', y, z) through (to_x, to_y, to_z) enters the state s - T x
// and the error through
//
//   By to_y - T to_x    and    Dy to_y - to_z.
//
// To these, u adds Bu and Du, and x adds A T and C T for the observer's A and C. Where those of x,
// u and d are no more than the rounding of their terms, only w is left. Nothing is balanced or
// factored, so no choice of scales can hide a miss.
#pragma once

#include "certificate/error.hpp"

namespace obsfilt::certificate {

// For a plant with E = I and an observer without delay.
std::optional<ErrorDynamics> by_exact_map(const Plant& plant, const Observer& observer);

// The next two give nothing unless the rounding is harmless too.

// For a smoother whose state is x and then z(k - 1), ..., z(k - delay).
std::optional<ErrorDynamics> by_exact_registers(const Plant& plant, const Observer& observer);

// For a discrete descriptor plant whose equations restrict no input and need no advance.
std::optional<ErrorDynamics> by_exact_map(const ExplicitForm& form, const Observer& observer);

// Whether the loop gain of an observer whose first states are x is of the order of the plant's own
// speed, in any units.
bool has_moderate_gain(const Plant& plant, const Dense& by);

// Two quick tests that the rounding of an observer with an exact map does no harm. Where both fail,
// the leak must be measured.
bool rounding_is_harmless(const Plant& plant, const Observer& observer);

}  // namespace obsfilt::certificate
