#include "gains/central_filters.hpp"

#include <algorithm>
#include <cmath>

#include "dense/decompositions.hpp"
#include "equations/largest_eigenvalue.hpp"
#include "equations/lyapunov_doubling.hpp"
#include "equations/riccati_doubling.hpp"
#include "equations/triangular_system.hpp"
#include "gains/smoother_gain.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/powers_of_two.hpp"
#include "scaling/states.hpp"

namespace obsfilt {
namespace {

Matrix stacked(const Matrix& top, const Matrix& bottom) {
  Matrix both(top.rows() + bottom.rows(), top.cols());
  both.topRows(top.rows()) = top;
  both.bottomRows(bottom.rows()) = bottom;
  return both;
}

// m p m'.
Matrix congruence(const Matrix& m, const Matrix& p) {
  return symmetric_part(times_transpose(times(m, p), m));
}

// Close to the least gamma the solution grows, and no check of its forward error passes. There a
// small residual is enough, since the filter that is finally chosen is checked.
RiccatiSolution solve_by_doubling(const RiccatiProblem& p, Effort effort) {
  if (p.a.size() == 0) return solve_riccati(p);
  if (effort == Effort::kFast) {
    Attempt quick = attempt_rising_doubling(p);
    if (quick.progress != Progress::kConverged) return {};
    if (quick.gain.size() > 0) return {Outcome::kSolved, std::move(quick.x), std::move(quick.gain)};
  }
  Attempt attempt = attempt_doubling(p);
  Matrix& x = attempt.x;
  if (attempt.progress == Progress::kVerified) {
    return {Outcome::kSolved, std::move(x), std::move(attempt.gain)};
  }
  if (attempt.progress != Progress::kConverged) return {};
  const bool discrete = p.time == Time::kDiscrete;
  const Matrix xa = times(x, p.a), xb = times(x, p.b);
  const Matrix cross = p.s + (discrete ? transpose_times(p.a, xb) : xb);
  Matrix gain = Lu(discrete ? p.r + transpose_times(p.b, xb) : p.r).solve(cross.transpose());
  const Matrix first = discrete ? transpose_times(p.a, xa) : xa;
  const Matrix second = discrete ? Matrix(-x) : Matrix(xa.transpose());
  const double terms = first.norm() + second.norm() + cross.norm() * gain.norm();
  if (!((first + second - times(cross, gain)).norm() <= tolerances::kCentralResidual * terms))
    return {};
  return {Outcome::kSolved, std::move(x), std::move(gain)};
}

// Whether a computed pole is unstable. That rounding could make one so proves nothing of gamma.
bool is_unstable(Time time, const Matrix& a) {
  const Index n = a.rows();
  const Matrix identity = Matrix::Identity(n, n);
  Matrix sum(n, n);
  bool summed = false;
  double_lyapunov({time, 1, n, Stack::shared(a), Stack::shared(identity)}, 0, 1, sum.data(),
                  &summed);
  if (summed) return false;
  const System free{a, Matrix(n, 0), Matrix(0, n), {}, time == Time::kDiscrete};
  const TriangularSystem form(rescaled(free, state_scales(free)));
  return std::any_of(form.poles().begin(), form.poles().end(),
                     [&](Complex pole) { return !(form.margin(pole) > 0); });
}

}  // namespace

CentralFilters::CentralFilters(const RegularProblem& problem, const Gains& kalman, bool whiten)
    : kalman_(kalman), rest_(under_gains(problem, kalman.l, kalman.j)), covariance_(kalman.p) {
  refine_covariance();
  if (whiten && rest_.a.size() > 0) whiten_states();

  const Index n = rest_.a.rows(), nz = rest_.z.rows();
  const Matrix ct = stacked(rest_.c, rest_.z), dt = stacked(rest_.d, rest_.zw);
  Matrix weight = symmetric_part(times_transpose(dt, dt)), cross = times_transpose(rest_.b, dt);
  const Matrix spread = times_transpose(covariance_, ct);
  if (rest_.discrete) weight += symmetric_part(times(ct, spread));
  cross += rest_.discrete ? times(rest_.a, spread) : spread;
  lower_bound_ = std::sqrt(largest_eigenvalue(Matrix(weight.bottomRightCorner(nz, nz))));
  equation_ = {rest_.time(),       rest_.a.transpose(), ct.transpose(),
               Matrix::Zero(n, n), std::move(weight),   std::move(cross)};

  const Matrix errors = times(rest_.z, spread.rightCols(nz));
  if (!rest_.discrete) variance_ = largest_eigenvalue(errors);
  const Vector deviations = covariance_.diagonal().cwiseAbs().cwiseSqrt();
  const double uncancelled = times(rest_.z.cwiseAbs(), deviations).squaredNorm();
  if (uncancelled > 0) cancellation_ = errors.trace() / uncancelled;
  rough_gamma_ = estimate_gamma();
}

// Recomputed from the error system, so that the excess obeys its equation to full relative
// accuracy.
void CentralFilters::refine_covariance() {
  const Matrix noise = symmetric_part(times_transpose(rest_.b, rest_.b));
  const auto covariance = solve_stable_lyapunov(rest_.time(), rest_.a, noise);
  if (covariance) covariance_ = symmetric_part(*covariance);
}

void CentralFilters::whiten_states() {
  Vector deviations = covariance_.diagonal().cwiseMax(0).cwiseSqrt();
  deviations = (deviations.array() > 0).select(deviations, 1);
  const Vector inverses = deviations.cwiseInverse();
  const SymmetricEigen axes =
      symmetric_eigen(inverses.asDiagonal() * covariance_ * inverses.asDiagonal());
  const Vector lengths = axes.values.cwiseMax(axes.values.size() * kEpsilon).cwiseSqrt();
  basis_ = deviations.asDiagonal() * axes.vectors * lengths.asDiagonal();
  const Matrix dual = inverses.asDiagonal() * axes.vectors * lengths.cwiseInverse().asDiagonal();
  rest_.a = transpose_times(dual, times(rest_.a, basis_));
  rest_.b = transpose_times(dual, rest_.b);
  rest_.c = times(rest_.c, basis_);
  rest_.z = times(rest_.z, basis_);
  covariance_ = congruence(dual.transpose(), covariance_);
  refine_covariance();
}

double CentralFilters::estimate_gamma() const {
  const Index n = rest_.a.rows();
  if (n == 0) return lower_bound_;
  Matrix settling = -rest_.a;
  if (rest_.discrete) settling.diagonal().array() += 1;
  const double rate = settling.trace() / n;
  const Matrix at_rest = rest_.zw + times(rest_.z, Lu(std::move(settling)).solve(rest_.b));
  const double static_gain = largest_eigenvalue(times_transpose(at_rest, at_rest));
  return std::max(lower_bound_, std::sqrt(std::max(static_gain, 2 * variance_ / rate)));
}

// 1 / v - 1 / gamma^2, relative to its value at an infinite gamma, where v is the largest variance
// of the error that the solution promises. 1 / v is the least of |w|^2 - |past z|^2 / gamma^2 over
// the motions that y does not show and that end in a z of length 1. So it is concave in 1 /
// gamma^2.
double CentralFilters::discrete_slack(const Matrix& weight, const Matrix& j, double gamma) const {
  const Index ny = rest_.c.rows(), nz = rest_.z.rows();
  Matrix errors = weight.bottomRightCorner(nz, nz) - times(j, weight.topRightCorner(ny, nz));
  errors.diagonal().array() += 1;
  const double share = largest_eigenvalue(std::move(errors));
  const double least = (lower_bound_ / gamma) * (lower_bound_ / gamma);
  return (1 - share) * (least > 0 && share > least ? least / share : 1);
}

// In continuous time the solution itself grows without bound.
double CentralFilters::continuous_slack(const Matrix& p, double gamma) const {
  const double direct = lower_bound_ / gamma;
  const double variance = largest_eigenvalue(congruence(rest_.z, p));
  return (1 - direct * direct) * (variance_ > 0 && variance > 0 ? variance_ / variance : 1);
}

CentralFilter CentralFilters::at(double gamma, Effort effort) const {
  const CentralFilter infeasible{Feasibility::kInfeasible, gamma};
  if (gamma <= lower_bound_) return infeasible;
  const Index ny = rest_.c.rows(), nz = rest_.z.rows();
  RiccatiProblem equation = equation_;
  equation.b.rightCols(nz) /= gamma;
  equation.s.rightCols(nz) /= gamma;
  equation.r.rightCols(nz) /= gamma;
  equation.r.bottomRows(nz) /= gamma;
  equation.r.diagonal().tail(nz).array() -= 1;
  if (!(equation.b.allFinite() && equation.s.allFinite())) return {Feasibility::kUnknown, gamma};

  RiccatiSolution solution = solve_by_doubling(equation, effort);
  if (!solution.solved() && effort == Effort::kFull) solution = solve_riccati(equation);
  if (solution.outcome == Outcome::kBoundaryModes && solution.modes.size() > 0) return infeasible;
  if (!solution.solved()) return {Feasibility::kUnknown, gamma};

  CentralFilter filter{Feasibility::kFeasible, gamma};
  filter.worst_case_gain = solution.gain;
  auto& [l, j, p] = filter.correction;
  l = solution.gain.topRows(ny).transpose();
  j = Matrix::Zero(nz, ny);
  p = covariance_ + solution.x;
  if (rest_.discrete) {
    const Matrix spread = times(solution.x, equation.b);
    const Matrix weight = equation.r + transpose_times(equation.b, spread);
    if (rest_.feedthrough) {
      const Lu innovation(weight.topLeftCorner(ny, ny));
      const Matrix cross = equation.s.leftCols(ny) + times(rest_.a, spread.leftCols(ny));
      l = innovation.solve(cross.transpose()).transpose();
      j = innovation.solve(weight.topRightCorner(ny, nz)).transpose();
    }
    filter.slack = discrete_slack(weight, j, gamma);
    j *= gamma;
  } else {
    filter.slack = continuous_slack(p, gamma);
  }
  if (filter.slack < 0) return {Feasibility::kInfeasible, gamma, filter.slack};
  if (!(filter.slack > 0 && l.allFinite())) return infeasible;
  if (Matrix factor = p; cholesky(factor)) return filter;
  if (p.diagonal().minCoeff() < -largest_entry(covariance_)) return infeasible;
  // Stability stands for p >= 0, which rounding blurs wherever p is nearly singular.
  return is_unstable(rest_.time(), rest_.a - times(l, rest_.c)) ? infeasible : filter;
}

SmootherBound CentralFilters::smoother_bound(const CentralFilter& filter) const {
  if (rest_.a.size() == 0) return {};
  Matrix gain = filter.worst_case_gain;
  gain.bottomRows(rest_.z.rows()) /= filter.gamma;
  const Complex pole = slowest_pole(rest_.time(), equation_.a - times(equation_.b, gain));
  const System both{rest_.a, rest_.b, stacked(rest_.c, rest_.z), stacked(rest_.d, rest_.zw),
                    rest_.discrete};
  return {smoother_gain(both, rest_.c.rows(), pole), pole.imag() == 0};
}

Gains CentralFilters::gains(const CentralFilter& filter) const {
  const auto& [l, j, p] = filter.correction;
  if (basis_.size() == 0) return {kalman_.l + l, kalman_.j + j, p};
  return {kalman_.l + times(basis_, l), kalman_.j + j, congruence(basis_, p)};
}

}  // namespace obsfilt
