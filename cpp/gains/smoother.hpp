// The gains of the stationary fixed-lag smoother, from those of the Kalman filter.
//
// The filter's innovations e(k) are white, with covariance s = c p c' + d d'. So each later one
// improves the estimate of z(k) by its own projection, k_j e(k + j). With the filter's error system
// (f, g) = (a - l c, b - l d), and m_j the covariance of z(k)'s error with the state's at k + j,
//
//   k_0 = (z p c' + zw d') inv(s),    m_1 = (z - k_0 c) p f' + (zw - k_0 d) g',
//   k_j = m_j c' inv(s),              m_(j+1) = m_j f'.
#pragma once

#include "gains/problem.hpp"

namespace obsfilt {

// k_0 to k_delay, one below the other, in the original units. `kalman` is in the scaled ones.
Matrix smoothing_gains(const ScaledProblem& scaled, const Gains& kalman, Index delay);

}  // namespace obsfilt
