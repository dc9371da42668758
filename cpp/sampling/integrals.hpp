// What x' = A x + B w, with the output L x and white w, does over the interval [0, h].
#pragma once

#include "dense/dense.hpp"

namespace obsfilt {

struct Integrals {
  // exp(A h).
  Dense transition;
  // Lower triangular; noise noise' is the covariance of x(h) when x(0) = 0.
  Dense noise;
  // |output x(0)|^2 is the integral of |L x|^2 when w = 0.
  Dense output;
  // The expected integral of |L x|^2 when x(0) = 0.
  double noise_energy;
};

// A factor is square, or empty if its B or L is. Throws Overflow.
Integrals integrate(const Dense& a, const Dense& b, const Dense& l, double h);

}  // namespace obsfilt
