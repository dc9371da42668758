// The fast Lyapunov solver: Smith's doubling and its check, for a stable a and a symmetric q.
#pragma once

#include "equations/lyapunov.hpp"

namespace obsfilt {

// Tries `count` problems from `first` on. Writes to their places in x, which is for the whole
// batch, and to the first `count` entries of `verified`.
void double_lyapunov(const LyapunovBatch& batch, Index first, Index count, double* x,
                     bool* verified);

}  // namespace obsfilt
