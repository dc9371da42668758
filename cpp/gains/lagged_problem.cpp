#include "gains/lagged_problem.hpp"

#include <cmath>

#include "equations/measures.hpp"

namespace obsfilt {

LaggedProblem LaggedProblem::with_registers() const {
  const Index n = a.rows(), nz = z.rows(), held = delay * nz;
  LaggedProblem longer = *this;
  longer.delay = 0;
  if (held == 0) return longer;
  longer.a = padded(vstack({a, z}), held - nz, held);
  longer.a.below(n + nz).beyond(n).diagonal().fill(1);
  longer.b = padded(vstack({b, zw}), held - nz, 0);
  longer.c = padded(c, 0, held);
  longer.z = eye(nz, n + held, n + held - nz);
  longer.zw = zeros(nz, zw.cols());
  return longer;
}

LaggedProblem LaggedProblem::with_noise(const Dense& amplitudes) const {
  const Dense noise = diagonal_matrix(amplitudes);
  LaggedProblem noisier = *this;
  noisier.b = hstack({b, noise.top(a.rows())});
  noisier.d = hstack({d, noise.below(a.rows())});
  noisier.zw = padded(zw, 0, noise.cols());
  return noisier;
}

DenseSystem LaggedProblem::error_system(const FilterGains& gains) const {
  const LaggedProblem k = with_registers();
  return {k.a - gains.l * k.c, k.b - gains.l * k.d, k.z - gains.j * k.c, k.zw - gains.j * k.d,
          discrete};
}

double LaggedProblem::hinf_norm(const FilterGains& gains) const {
  return obsfilt::hinf_norm(error_system(gains));
}

double LaggedProblem::h2_norm(const FilterGains& gains, const Dense& weights) const {
  const Index n = a.rows(), nz = z.rows();
  const Dense all = vstack({gains.l, gains.j});
  const auto at_lag = [&](Index lag) { return all.rows({n + lag * nz, nz}); };
  const Dense f = a - all.top(n) * c, g = b - all.top(n) * d;
  // From the last innovation back to the first: what the estimate of z(k) takes from the state's
  // error at k + lag, and the energy that it takes from the noise after k.
  Dense taken = zeros(nz, n);
  double energy = 0;
  for (Index lag = delay; lag > 0; --lag) {
    energy += squared_norm((at_lag(lag) * d + taken * g) % weights);
    taken = at_lag(lag) * c + taken * f;
  }
  const Dense direct = discrete ? (zw - at_lag(0) * d - taken * g) % weights : zeros(nz, b.cols());
  const DenseSystem past{f, g, (z - at_lag(0) * c - taken * f) % weights, direct, discrete};
  return std::hypot(obsfilt::h2_norm(past), std::sqrt(energy));
}

}  // namespace obsfilt
