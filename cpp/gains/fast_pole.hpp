// A continuous H-infinity filter that needs no large gain near the least gamma. The derivation is
// ours.
//
// There the Riccati solution p grows without bound along one direction, and so does the gain l of
// the central filter, whose rounding then swamps the slow modes. But that filter is one of many.
// Let (z, zw) stand for (z - j c, zw - j d), and let w = p z' + b zw', s = gamma^2 I - zw zw'.
// By substitution in the bounded real inequality, the same p proves the bound gamma for the gains
//
//   l - w inv(s) q,  j + q,    for any q with q d d' q' <= s.
//
// The growing parts of l and w are v g' and v h', and the Riccati equation makes g' d d' g equal to
// h' inv(s) h. So q = h g' / (h' inv(s) h) is allowed, and cancels the growth: the fast pole turns
// into a direct path from y to the estimate.
#pragma once

#include "gains/problem.hpp"

namespace obsfilt {

// The factor by which a continuous filter, at rest, magnifies the rounding of its term l c.
double rounding_magnification(const RegularProblem& problem, const Gains& gains);

// Other gains that meet `gamma`, from those of its central filter.
Gains without_fast_pole(const RegularProblem& problem, const Gains& kalman, Gains central,
                        double gamma);

}  // namespace obsfilt
