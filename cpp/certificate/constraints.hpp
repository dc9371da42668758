// Noise that a plant's surplus equations restrict: white noise, given that they hold.
//
// The w that obey the equations are the outputs of a system (A, B, C, D) with free inputs. White
// noise conditioned on that set is the output of its inner (all-pass) factor, which the feedback of
// least output energy gives. The derivation is ours.
#pragma once

#include "certificate/pencil.hpp"

namespace obsfilt::certificate {

// A stable all-pass filter whose outputs are all w with constraints(q) w = 0. The constraints act
// on w / scales, and q is the advance, or 1 + d/dt.
DenseSystem admissible_noise(const Polynomial& constraints, const Dense& scales, bool discrete,
                             double tol);

}  // namespace obsfilt::certificate
