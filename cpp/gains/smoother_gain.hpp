// The least error that any smoother has at one frequency, which no filter can beat.
#pragma once

#include <complex>

#include "dense/system.hpp"
#include "equations/outcome.hpp"

namespace obsfilt {

// The pole of a stable matrix that is nearest to the stability boundary, or one about as near.
std::complex<double> slowest_pole(Time time, const Matrix& a);

// The gain, at the frequency of `pole`, of what no combination of the first `sensors` outputs
// removes from the others. 0 where rounding could matter.
double smoother_gain(const System& system, Index sensors, std::complex<double> pole);

}  // namespace obsfilt
