// Norms that no stable filter can get under, which tell how near a limit a filter is.
//
// The bound is ours. Weigh the error's impulse response h(k) by r^k, with r < 1. That lowers its H2
// and H-infinity norms, and makes it the error of a stable filter for the problem (r A, r B, C, D).
// So that problem's least norm is a lower bound. Its noise zeros have left the boundary, so a
// Riccati equation gives it, and for H2 it tends to the infimum as r tends to 1. In continuous time
// the weight is exp(-a t), and the problem has A - a I.
#pragma once

#include "gains/fictitious_noise.hpp"

namespace obsfilt {

// For the step's true problem; 0 if none is found.
double least_h2_bound(const NoiseStep& step);
// The same for the H-infinity norm, from a search that is accurate to `within`.
double least_gamma_bound(const NoiseStep& step, double within);

}  // namespace obsfilt
