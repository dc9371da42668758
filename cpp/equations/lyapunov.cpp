#include "equations/lyapunov.hpp"

#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "runtime/errors.hpp"

namespace obsfilt {
namespace {

Index split_point(const ConstRef& t) {
  const Index half = t.rows() / 2;
  return t(half, half - 1) == 0 ? half : half + 1;
}

// Overwrites c with the x of a x b' - x + c = 0 or a x + x b' + c = 0, for quasi-triangular a, b.
void solve_triangular(Time time, const ConstRef& a, const ConstRef& b, Ref c) {
  const Index m = a.rows(), n = b.rows();
  const bool discrete = time == Time::kDiscrete;
  if (m > 2 && m >= n) {
    const Index k = split_point(a);
    solve_triangular(time, a.bottomRightCorner(m - k, m - k), b, c.bottomRows(m - k));
    const Matrix known = discrete ? times_transpose(c.bottomRows(m - k), b) : c.bottomRows(m - k);
    c.topRows(k) += times(a.topRightCorner(k, m - k), known);
    solve_triangular(time, a.topLeftCorner(k, k), b, c.topRows(k));
  } else if (n > 2) {
    const Index k = split_point(b);
    solve_triangular(time, a, b.bottomRightCorner(n - k, n - k), c.rightCols(n - k));
    const Matrix known = discrete ? times(a, c.rightCols(n - k)) : c.rightCols(n - k);
    c.leftCols(k) += times_transpose(known, b.topRightCorner(k, n - k));
    solve_triangular(time, a, b.topLeftCorner(k, k), c.leftCols(k));
  } else {
    Matrix system(m * n, m * n);
    for (Index row = 0; row < m * n; ++row) {
      for (Index column = 0; column < m * n; ++column) {
        const Index i = row % m, j = row / m, k = column % m, l = column / m;
        system(row, column) = discrete ? (row == column) - a(i, k) * b(j, l)
                                       : -a(i, k) * (j == l) - (i == k) * b(j, l);
      }
    }
    c = Lu(system).solve(c.reshaped()).reshaped(m, n);
  }
}

LyapunovSolution solve_by_schur(Time time, Matrix a, const ConstRef& q, bool stable_only) {
  const int n = a.rows();
  if (n == 0) return {Outcome::kSolved};
  if (!a.allFinite()) return {};
  static const lapack::Routine dgebal("dgebal");
  Vector scale(n);
  int low = 0, high = 0, info = 0;
  dgebal("S", &n, a.data(), &n, &low, &high, scale.data(), &info);
  const Schur form = schur(a);
  const bool discrete = time == Time::kDiscrete;
  for (const auto first : form.eigenvalues) {
    if (stable_only && (discrete ? std::abs(first) >= 1 : first.real() >= 0)) return {};
    for (const auto second : form.eigenvalues) {
      const double gap = std::abs(discrete ? first * second - 1.0 : first + second);
      if (gap > 20 * kEpsilon * (discrete ? 1 : form.t.cwiseAbs().maxCoeff())) continue;
      return {Outcome::kSingularOperator, {}, Eigen::Vector2cd(first, second)};
    }
  }
  const Matrix into = scale.cwiseInverse().asDiagonal() * form.u,
               back = scale.asDiagonal() * form.u;
  Matrix x = transpose_times(into, times(q, into));
  solve_triangular(time, form.t, form.t, x);
  x = times_transpose(times(back, x), back);
  if (q == q.transpose()) x = (0.5 * (x + x.transpose())).eval();
  if (!x.allFinite()) return {};
  return {Outcome::kSolved, std::move(x)};
}

}  // namespace

LyapunovSolution solve_lyapunov(Time time, const ConstRef& a, const ConstRef& q) {
  return solve_by_schur(time, a, q, false);
}

std::optional<Matrix> solve_stable_lyapunov(Time time, const ConstRef& a, const ConstRef& q) {
  LyapunovSolution solution = solve_by_schur(time, a, q, true);
  if (!solution.solved()) return std::nullopt;
  return std::move(solution.x);
}

}  // namespace obsfilt
