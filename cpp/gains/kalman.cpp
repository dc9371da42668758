#include "gains/kalman.hpp"

#include <algorithm>
#include <vector>

#include "dense/decompositions.hpp"
#include "equations/lyapunov.hpp"
#include "equations/riccati.hpp"

namespace obsfilt {
namespace {

// What is left of a row of zw, relative to that row, when it counts as cancelled.
constexpr double kCancelled = 1e-10;

// Whether the gain corrects a state to which no chain of nonzero entries leads from the noise.
bool corrects_noiseless_state(const Kernel& k, const Matrix& l) {
  const Index n = k.a.rows();
  std::vector<Index> reached, rest;
  for (Index i = 0; i < n; ++i) (k.b.row(i).isZero(0) ? rest : reached).push_back(i);
  for (std::size_t next = 0; next < reached.size(); ++next) {
    std::erase_if(rest, [&](Index i) {
      if (k.a(i, reached[next]) == 0) return false;
      reached.push_back(i);
      return true;
    });
  }
  return std::any_of(rest.begin(), rest.end(), [&](Index i) { return !l.row(i).isZero(0); });
}

bool is_fragile(const Kernel& k, const Gains& gains, const Lu& innovation) {
  if (corrects_noiseless_state(k, gains.l)) return true;
  const Matrix rounding = uncancelled_noise(k, gains.l).cwiseAbs2().asDiagonal();
  const auto spread = solve_stable_lyapunov(k.time(), k.a - times(gains.l, k.c), rounding);
  if (!spread) return true;
  const Matrix weight = transpose_times(k.c, innovation.solve(k.c));
  return weight.cwiseProduct(*spread).sum() >
         kFragileAmplification * weight.cwiseProduct(gains.p).sum();
}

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
  const bool may_have_zeros = k.a.size() > 0 && !has_full_noise(k);
  RiccatiSolution solution = solve_riccati(problem, may_have_zeros ? Effort::kFast : Effort::kFull);
  const bool retried = may_have_zeros && !solution.solved();
  if (retried) solution = solve_riccati(problem, Effort::kFull);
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

  filter.fragile = retried || (may_have_zeros && is_fragile(k, gains, innovation));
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
