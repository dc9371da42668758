// With T = exp(A t), the factors N and O of the two Gramians and the energy J double as
//
//   N(2 t) = [N, T N],    O(2 t) = [O, T' O],    J(2 t) = 2 J + |O' N|^2,
//
// since the noise of the first half is a start for the second. The method is ours.
#include "sampling/integrals.hpp"

#include <cmath>

#include "dense/algebra.hpp"
#include "sampling/series.hpp"

namespace obsfilt {
namespace {

// The integral of (1 - x) |sum of M_j p_j(x)|^2 over [0, 1]. By the recurrence of the Legendre
// polynomials, x p_j = b_j p_(j+1) + p_j / 2 + b_(j-1) p_(j-1).
double tapered_energy(const Dense& moments, Index inputs) {
  double energy = squared_norm(moments) / 2;
  for (Index j = 0; (j + 1) * inputs < moments.cols(); ++j) {
    const double b = (j + 1) / (2 * std::sqrt((2.0 * j + 1) * (2 * j + 3)));
    const Span own{j * inputs, inputs};
    energy -= 2 * b * sum(moments.cols(own) % moments.cols(own.next(inputs)));
  }
  return energy;
}

Dense made_square(const Dense& factor) {
  return factor.empty() ? factor : padded(factor, 0, factor.rows() - factor.cols());
}

}  // namespace

Integrals integrate(const Dense& a, const Dense& b, const Dense& l, double h) {
  ExponentialSeries series(a);
  const ShortStep step = series.short_step(h);
  const Dense moments = ImpulseResponse(b).moments(series, step);
  Dense noise = compress_factor(moments);
  Dense output = compress_factor(ImpulseResponse(l.t(), true).moments(series, step));
  double energy = step.length * tapered_energy(l * moments, b.cols());
  Transition transition = series.transition(step);
  for (int k = 0; k < step.doublings; ++k, transition.square()) {
    energy = 2 * energy + squared_norm(output.t() * noise);
    noise = compress_factor(hstack({noise, transition.matrix() * noise}));
    output = compress_factor(hstack({output, transition.matrix().t() * output}));
  }
  require_no_overflow(a, {transition.matrix(), noise, output, filled(1, 1, energy)});
  return {transition.matrix(), made_square(noise), made_square(output).t(), energy};
}

}  // namespace obsfilt
