// Noise zeros on the stability boundary.
//
// A noise zero is a point s at which [A - s I, B; C, D] loses row rank: a mode that the noise does
// not excite, or that the sensors reveal exactly. The optimal filter has a pole at each one, or at
// its mirror image, so a zero on the boundary leaves an optimum that no stable filter reaches.
//
// The search is ours. The zeros of a square part of the pencil are candidates. Where they crowd
// near the boundary, the rank of the whole pencil, equilibrated at that boundary point, decides.
#pragma once

#include "gains/lagged_problem.hpp"

namespace obsfilt {

// Those that lie on the boundary to within rounding, one of each conjugate pair.
Modes boundary_zeros(const LaggedProblem& problem);

// The gain at a boundary zero that no stable filter changes: to z, from a w that y misses.
double gain_at_zero(const LaggedProblem& problem, Complex zero);

}  // namespace obsfilt
