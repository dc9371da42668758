#include "gains/kalman.hpp"

#include "dense/decompositions.hpp"
#include "equations/riccati.hpp"

namespace obsfilt {
namespace {

// What is left of a row of zw, relative to that row, when it counts as cancelled.
constexpr double kCancelled = 1e-10;

// With noise in every direction of the states and sensors, the kernel has no zeros at all.
bool has_full_noise(const Kernel& k) {
  Matrix noise(k.b.rows() + k.d.rows(), k.b.cols());
  noise.topRows(k.b.rows()) = k.b;
  noise.bottomRows(k.d.rows()) = k.d;
  return has_clearly_independent_rows(noise);
}

}  // namespace

KalmanFilter kalman_filter(const ScaledKernel& scaled) {
  if (scaled.singular_noise()) return {Outcome::kSingularWeight};
  const Kernel& k = scaled.kernel();
  const RiccatiProblem problem{k.time(),
                               k.a.transpose(),
                               k.c.transpose(),
                               symmetric_part(times_transpose(k.b, k.b)),
                               symmetric_part(times_transpose(k.d, k.d)),
                               times_transpose(k.b, k.d)};
  RiccatiSolution solution = solve_riccati(problem);
  if (!solution.solved()) return {solution.outcome, {}, std::move(solution.modes)};

  KalmanFilter filter{Outcome::kSolved};
  Gains& gains = filter.gains;
  gains.l = solution.gain.transpose();
  gains.p = std::move(solution.x);
  Matrix covariance = problem.r, cross = times_transpose(k.d, k.zw);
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
    filter.direct_noise =
        (left().rowwise().norm().array() > kCancelled * k.zw.rowwise().norm().array()).any();
  }
  return filter;
}

}  // namespace obsfilt
