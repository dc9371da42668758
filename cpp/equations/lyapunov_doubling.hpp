// The fast Lyapunov solver: Smith's doubling and its check, for a stable a and a symmetric q.
//
// The solution of a x a' - x + q = 0 is the sum of a^k q a'^k. From x = q, the step
//
//   x <- x + a x a',   a <- a a
//
// doubles the number of terms. A continuous equation has the same solution as the discrete one for
// (a + p I) inv(a - p I) and 2 p inv(a - p I) q inv(a - p I)', with any p > 0. The check is ours:
// the error solves the same equation with the residual for q, so the same powers of a bound it.
#pragma once

#include "equations/lyapunov.hpp"

namespace obsfilt {

// Tries `count` problems from `first` on. Writes to their places in x, which is for the whole
// batch, and to the first `count` entries of `verified`.
void double_lyapunov(const LyapunovBatch& batch, Index first, Index count, double* x,
                     bool* verified);

}  // namespace obsfilt
