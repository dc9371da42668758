// The H2 and H-infinity norms of a system. Both are infinite if it has an unstable pole, hidden or
// not, or one that is within rounding of the boundary.
#pragma once

#include "dense/system.hpp"

namespace obsfilt {

// Also infinite in continuous time if d is not zero.
double h2_norm(const System& system);

struct Peak {
  double gain;
  // In radians per unit of time (possibly infinite) or per sample; NaN for an unstable system.
  double frequency;
};

// The H-infinity norm and where it is reached. The gain is one that the system has, and no
// frequency has a gain above `1 + tolerance` times as much.
Peak peak_gain(const System& system, double tolerance = 1e-9);

// Whether the system is proved to be stable, with an H-infinity norm below gamma, rounding
// included. False says nothing. The proof costs a Riccati solve or two, and needs a
// well-conditioned system whose norm is about 1e-6 below gamma, or more. `guess` may offer the x of
// gain_proof.cpp, such as the Riccati solution behind a filter, which spares the solve if it
// serves.
bool proves_gain_below(const System& system, double gamma, const Matrix& guess = {});

}  // namespace obsfilt
