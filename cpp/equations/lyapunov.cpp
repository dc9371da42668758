#include "equations/lyapunov.hpp"

#include <utility>

#include "dense/extended.hpp"
#include "equations/lyapunov_doubling.hpp"
#include "equations/lyapunov_operator.hpp"
#include "equations/rounding.hpp"
#include "runtime/errors.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt {
namespace {

constexpr int kMostRefinements = 30;

Matrix residual(Time time, const Extended& a, const Extended& x, const Matrix& q) {
  Extended sum = x * a.transposed();
  if (time == Time::kDiscrete) {
    sum = a * sum;
    sum -= x;
  } else {
    sum += a * x;
  }
  return std::move((sum += q).high);
}

// The diagonal of q, raised where need be until it bounds the other entries as a definite q's does.
Vector source_sizes(const Matrix& q) {
  Vector sizes = q.diagonal().cwiseAbs();
  for (Index j = 0; j < q.cols(); ++j) {
    for (Index i = 0; i < q.rows(); ++i) {
      const double entry = std::abs(q(i, j));
      if (entry <= 2 * std::sqrt(sizes[i]) * std::sqrt(sizes[j])) continue;
      const Index larger = sizes[i] > sizes[j] ? i : j;
      sizes[larger] = std::max(sizes[larger], entry);
      sizes[i + j - larger] = entry * (entry / sizes[larger]);
    }
  }
  return sizes;
}

// Iterative refinement, whose corrections also tell the error.
std::optional<Matrix> solve_and_refine(Time time, const LyapunovOperator& lyapunov, const Matrix& a,
                                       const Matrix& q, const Vector& units, bool symmetric) {
  Extended x = lyapunov.solve(q);
  const Vector no_floors = Vector::Zero(a.rows());
  Change previous{kInfinity, kInfinity};
  for (int step = 0; step < kMostRefinements; ++step) {
    poll_interrupt();
    Matrix source = residual(time, a, x, q);
    if (symmetric) symmetrize(source);
    const Matrix correction = lyapunov.solve(source);
    x += correction;
    const Change change = measure_change(correction, x.high, no_floors, units);
    const bool stalled = !(change.entrywise < previous.entrywise / 2);
    if (change.entrywise <= tolerances::kSettledChange ||
        (stalled && change.overall <= tolerances::kWorstError)) {
      return std::move(x.high);
    }
    if (stalled && !(change.overall < previous.overall / 2)) break;
    previous = change;
  }
  return std::nullopt;
}

LyapunovSolution solve_lyapunov_carefully(Time time, Matrix a, Matrix q, bool stable_only) {
  if (!a.allFinite() || !q.allFinite()) return {};
  const bool symmetric = q == q.transpose();
  const Vector units = lyapunov_scales(time, a, source_sizes(q)), inverse = units.cwiseInverse();
  a = inverse.asDiagonal() * a * units.asDiagonal();
  q = inverse.asDiagonal() * q * inverse.asDiagonal();
  try {
    const LyapunovOperator lyapunov(time, a, source_sizes(q));
    if (stable_only && !(lyapunov.least_margin() > 0)) return {};
    ComplexVector mirrored = lyapunov.mirrored_modes(a.cwiseAbs());
    if (mirrored.size() > 0) return {Outcome::kSingularOperator, {}, std::move(mirrored)};
    std::optional<Matrix> x = solve_and_refine(time, lyapunov, a, q, units, symmetric);
    if (!x) return {};
    if (symmetric) symmetrize(*x);
    *x = units.asDiagonal() * *x * units.asDiagonal();
    return x->allFinite() ? LyapunovSolution{Outcome::kSolved, std::move(*x)} : LyapunovSolution{};
  } catch (const AccuracyError&) {
    return {};
  }
}

LyapunovSolution solve(Time time, const ConstRef& a, const ConstRef& q, bool stable_only) {
  Matrix x(a.rows(), a.rows());
  bool verified = x.size() == 0;
  const LyapunovBatch batch{time, 1, a.rows(), Stack::shared(a), Stack::shared(q)};
  if (!verified) double_lyapunov(batch, 0, 1, x.data(), &verified);
  if (verified) return {Outcome::kSolved, std::move(x)};
  return solve_lyapunov_carefully(time, a, q, stable_only);
}

std::optional<Failure> solve_lyapunov_range(const LyapunovBatch& batch, Index first, Index count,
                                            double* x) {
  const Index n = batch.states;
  bool verified[kTaskSize];
  double_lyapunov(batch, first, count, x, verified);
  for (Index i = first; i < first + count; ++i) {
    if (verified[i - first]) continue;
    LyapunovSolution solution =
        solve_lyapunov_carefully(batch.time, batch.a.matrix(i), batch.q.matrix(i), false);
    if (!solution.solved()) return Failure{i, solution.outcome, std::move(solution.modes)};
    Eigen::Map<RowMajorMatrix>(x + i * n * n, n, n) = solution.x;
  }
  return std::nullopt;
}

}  // namespace

LyapunovSolution solve_lyapunov(Time time, const ConstRef& a, const ConstRef& q) {
  return solve(time, a, q, false);
}

std::optional<Matrix> solve_stable_lyapunov(Time time, const ConstRef& a, const ConstRef& q) {
  LyapunovSolution solution = solve(time, a, q, true);
  if (!solution.solved()) return std::nullopt;
  return std::move(solution.x);
}

std::optional<Failure> solve_lyapunov_batch(const LyapunovBatch& batch, double* x, int threads) {
  if (batch.states == 0) return std::nullopt;
  return share_out(batch.count, batch.states, threads, [&](Index first, Index count) {
    return solve_lyapunov_range(batch, first, count, x);
  });
}

}  // namespace obsfilt
