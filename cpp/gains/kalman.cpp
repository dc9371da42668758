#include "gains/kalman.hpp"

#include "dense/decompositions.hpp"
#include "equations/riccati_doubling.hpp"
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

RiccatiSolution if_verified(const RiccatiProblem& equation) {
  if (equation.a.size() == 0) return {};
  Attempt attempt = attempt_doubling(equation);
  if (attempt.progress != Progress::kVerified) return {};
  return {Outcome::kSolved, std::move(attempt.x), std::move(attempt.gain), {}, true};
}

// Doubling needs an invertible d d'. Where the sensors share no noise with the state, p - b b' is
// the covariance for the noises (a b, [c b, d]), and an exact sensor that reads the next step's
// noise has a weight there.
RiccatiSolution one_step_ahead(const RegularProblem& k, const RiccatiProblem& equation) {
  if (!k.discrete || !equation.s.isZero(0) || has_clearly_independent_rows(k.d)) return {};
  const Matrix ab = times(k.a, k.b), cb = times(k.c, k.b);
  RiccatiSolution solution =
      if_verified({equation.time, equation.a, equation.b, symmetric_part(times_transpose(ab, ab)),
                   symmetric_part(equation.r + times_transpose(cb, cb)), times_transpose(ab, cb)});
  if (solution.solved()) solution.x += equation.q;
  return solution;
}

}  // namespace

KalmanFilter kalman_filter(const ScaledProblem& scaled, bool routine_only) {
  if (scaled.singular_noise()) return {Outcome::kSingularWeight};
  const RegularProblem& k = scaled.problem();
  const RiccatiProblem equation{k.time(),
                                k.a.transpose(),
                                k.c.transpose(),
                                symmetric_part(times_transpose(k.b, k.b)),
                                symmetric_part(times_transpose(k.d, k.d)),
                                times_transpose(k.b, k.d)};
  RiccatiSolution solution = one_step_ahead(k, equation);
  if (!solution.solved()) solution = routine_only ? if_verified(equation) : solve_riccati(equation);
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
