#include "gains/kalman.hpp"

#include "dense/decompositions.hpp"
#include "equations/riccati.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt {
namespace {

// With noise in every direction of the states and sensors, the problem has no zeros at all.
bool has_full_noise(const RegularProblem& k) {
  Matrix noise(k.b.rows() + k.d.rows(), k.b.cols());
  noise.topRows(k.b.rows()) = k.b;
  noise.bottomRows(k.d.rows()) = k.d;
  return has_clearly_independent_rows(noise);
}

}  // namespace

KalmanFilter kalman_filter(const ScaledProblem& scaled) {
  if (scaled.singular_noise()) return {Outcome::kSingularWeight};
  const RegularProblem& k = scaled.problem();
  const RiccatiProblem equation{k.time(),
                                k.a.transpose(),
                                k.c.transpose(),
                                symmetric_part(times_transpose(k.b, k.b)),
                                symmetric_part(times_transpose(k.d, k.d)),
                                times_transpose(k.b, k.d)};
  RiccatiSolution solution = solve_riccati(equation);
  if (!solution.solved()) return {solution.outcome, {}, std::move(solution.modes)};

  KalmanFilter filter{Outcome::kSolved};
  Gains& gains = filter.gains;
  gains.l = solution.gain.transpose();
  gains.p = std::move(solution.x);
  Matrix covariance = equation.r, cross = times_transpose(k.d, k.zw);
  if (k.discrete) {
    const Matrix cp = times(k.c, gains.p);
    covariance += times_transpose(cp, k.c);
    cross += times_transpose(cp, k.z);
  }
  const Lu innovation(std::move(covariance));
  gains.j = Matrix::Zero(k.z.rows(), k.c.rows());
  if (k.feedthrough) gains.j = innovation.solve(std::move(cross)).transpose();
  if (!gains.j.allFinite()) return {Outcome::kSingularWeight};

  filter.routine = solution.routine;
  filter.fragile = !solution.routine && !has_full_noise(k);
  if (!k.discrete && !k.zw.isZero(0)) {
    // One step of refinement, since the normal equations square the condition number of d.
    const auto left = [&] { return Matrix(k.zw - times(gains.j, k.d)); };
    if (k.feedthrough) gains.j += innovation.solve(times_transpose(k.d, left())).transpose();
    filter.direct_noise = (left().rowwise().norm().array() >
                           tolerances::kCancelledNoise * k.zw.rowwise().norm().array())
                              .any();
  }
  return filter;
}

}  // namespace obsfilt
