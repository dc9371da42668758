#include "gains/central_filters.hpp"

#include <algorithm>
#include <cmath>

#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "equations/lyapunov_doubling.hpp"
#include "equations/riccati_doubling.hpp"
#include "equations/triangular_system.hpp"
#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/powers_of_two.hpp"
#include "scaling/states.hpp"

namespace obsfilt {
namespace {

// Of a symmetric matrix; 0 if that is greater.
double largest_eigenvalue(Matrix m) {
  if (!m.allFinite()) return kInfinity;
  const int n = m.rows(), work_size = 8 * n;
  if (n <= 1) return std::max(m.sum(), 0.0);
  static const lapack::Routine dsyev("dsyev");
  Vector values(n), work(work_size);
  int info = 0;
  dsyev("N", "L", &n, m.data(), &n, values.data(), work.data(), &work_size, &info);
  if (info != 0) throw AccuracyError("a symmetric eigenvalue problem did not converge");
  return std::max(values[n - 1], 0.0);
}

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
// small residual is enough, since the filter that is finally chosen is measured.
RiccatiSolution solve_by_doubling(const RiccatiProblem& p) {
  if (p.a.size() == 0) return solve_riccati(p);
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
  lower_bound_ = std::sqrt(largest_eigenvalue(weight.bottomRightCorner(nz, nz)));
  equation_ = {rest_.time(),       rest_.a.transpose(), ct.transpose(),
               Matrix::Zero(n, n), std::move(weight),   std::move(cross)};

  const Matrix errors = times(rest_.z, spread.rightCols(nz));
  if (!rest_.discrete) variance_ = largest_eigenvalue(errors);
  const Vector deviations = covariance_.diagonal().cwiseAbs().cwiseSqrt();
  const double uncancelled = times(rest_.z.cwiseAbs(), deviations).squaredNorm();
  if (uncancelled > 0) cancellation_ = errors.trace() / uncancelled;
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

double CentralFilters::rough_gamma() const {
  const Index n = rest_.a.rows();
  if (n == 0) return lower_bound_;
  Matrix settling = -rest_.a;
  if (rest_.discrete) settling.diagonal().array() += 1;
  const double rate = settling.trace() / n;
  const Matrix at_rest = rest_.zw + times(rest_.z, Lu(std::move(settling)).solve(rest_.b));
  const double static_gain = largest_eigenvalue(times_transpose(at_rest, at_rest));
  return std::max(lower_bound_, std::sqrt(std::max(static_gain, 2 * variance_ / rate)));
}

// One minus the largest variance of the error, over gamma squared, that the solution promises.
double CentralFilters::discrete_slack(const Matrix& weight, const Matrix& j) const {
  const Index ny = rest_.c.rows(), nz = rest_.z.rows();
  Matrix errors = weight.bottomRightCorner(nz, nz) - times(j, weight.topRightCorner(ny, nz));
  errors.diagonal().array() += 1;
  return 1 - largest_eigenvalue(std::move(errors));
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

  RiccatiSolution solution = solve_by_doubling(equation);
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
    filter.slack = discrete_slack(weight, j);
    j *= gamma;
  } else {
    filter.slack = continuous_slack(p, gamma);
  }
  if (!(filter.slack > 0 && l.allFinite())) return infeasible;
  if (Matrix factor = p; cholesky(factor)) return filter;
  if (p.diagonal().minCoeff() < -largest_entry(covariance_)) return infeasible;
  // Stability stands for p >= 0, which rounding blurs wherever p is nearly singular.
  return is_unstable(rest_.time(), rest_.a - times(l, rest_.c)) ? infeasible : filter;
}

double CentralFilters::smoother_bound(const CentralFilter& filter) const {
  const Index ny = rest_.c.rows(), nz = rest_.z.rows();
  if (rest_.a.size() == 0) return 0;
  if (!responses_) {
    const System both{rest_.a, rest_.b, stacked(rest_.c, rest_.z), stacked(rest_.d, rest_.zw),
                      rest_.discrete};
    responses_.emplace(rescaled(both, state_scales(both)));
  }
  Matrix gain = filter.worst_case_gain;
  gain.bottomRows(nz) /= filter.gamma;
  const ComplexVector poles = eigenvalues(equation_.a - times(equation_.b, gain));
  const Complex slowest = *std::min_element(poles.begin(), poles.end(), [&](Complex x, Complex y) {
    return responses_->margin(x) < responses_->margin(y);
  });
  // What no combination of the innovations removes from the error, by Gram and Schmidt.
  ComplexMatrix signals = responses_->response(responses_->frequency_of(slowest)).transpose();
  const double whole = signals.rightCols(nz).norm();
  for (Index k = 0; k < ny; ++k) {
    const double size = signals.col(k).norm();
    if (!(size > 0)) return 0;
    signals.col(k) /= size;
    for (Index later = k + 1; later < ny + nz; ++later) {
      const double before = signals.col(later).norm();
      signals.col(later) -= signals.col(k).dot(signals.col(later)) * signals.col(k);
      if (later < ny && signals.col(later).norm() < tolerances::kLeastRemainder * before) return 0;
    }
  }
  const double bound = largest_singular_value(signals.rightCols(nz));
  return bound > tolerances::kLeastRemainder * whole ? bound : 0;
}

Gains CentralFilters::gains(const CentralFilter& filter) const {
  const auto& [l, j, p] = filter.correction;
  if (basis_.size() == 0) return {kalman_.l + l, kalman_.j + j, p};
  return {kalman_.l + times(basis_, l), kalman_.j + j, congruence(basis_, p)};
}

}  // namespace obsfilt
