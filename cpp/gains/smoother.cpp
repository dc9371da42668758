#include "gains/smoother.hpp"

#include "dense/decompositions.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt {

Matrix smoothing_gains(const ScaledProblem& scaled, const Gains& kalman, Index delay) {
  const RegularProblem& k = scaled.problem();
  const Index nz = k.z.rows();
  const Matrix cp = times(k.c, kalman.p);
  const Lu innovation(symmetric_part(times_transpose(cp, k.c) + times_transpose(k.d, k.d)));
  const Matrix first =
      innovation.solve(times_transpose(cp, k.z) + times_transpose(k.d, k.zw)).transpose();
  const RegularProblem error = under_gains(k, kalman.l, first);
  Matrix cross =
      times_transpose(times(error.z, kalman.p), error.a) + times_transpose(error.zw, error.b);

  Matrix gains((delay + 1) * nz, k.c.rows());
  gains.topRows(nz) = first;
  for (Index lag = 1; lag <= delay; ++lag) {
    poll_interrupt();
    gains.middleRows(lag * nz, nz) = innovation.solve(times_transpose(k.c, cross)).transpose();
    cross = times_transpose(cross, error.a);
  }
  return scaled.unscaled({kalman.l, gains, kalman.p}).j;
}

}  // namespace obsfilt
