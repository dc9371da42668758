#include "search/subspace_cost.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/decompositions.hpp"
#include "dense/product.hpp"
#include "equations/lyapunov.hpp"
#include "runtime/errors.hpp"

namespace obsfilt {
namespace {

using Powers = std::vector<Matrix>;

constexpr int kMostSquarings = 56;

// a, a^2, a^4 and so on, up to the last that is not negligible.
std::optional<Powers> vanishing_powers(Matrix a) {
  Powers powers;
  powers.reserve(kMostSquarings);
  for (double size = a.norm(); !(size <= kEpsilon); size = a.norm()) {
    if (std::ssize(powers) == kMostSquarings || !(size < 1 / kEpsilon)) return {};
    powers.push_back(std::move(a));
    a = times(powers.back(), powers.back());
  }
  return powers;
}

// Solves x = op(l) x op(r)' + source. One assessment has four such equations, which share the
// powers of l and r.
Matrix sum_series(const Powers& l, const Powers& r, Op op, Matrix source) {
  const Op opposite = op == Op::kPlain ? Op::kTransposed : Op::kPlain;
  Matrix half(source.rows(), source.cols());
  for (std::size_t k = 0; k < std::min(l.size(), r.size()); ++k) {
    gemm(1, l[k], op, source, Op::kPlain, 0, half);
    gemm(1, half, Op::kPlain, r[k], opposite, 1, source);
  }
  return source;
}

double inner(const ConstRef& a, const ConstRef& b) { return a.cwiseProduct(b).sum(); }

// The adjoint p weighs what q misses of q = a q a' + source, and the rounding of that residual.
double rounding_in_cost(const ConstRef& a, const ConstRef& q, const ConstRef& source,
                        const ConstRef& p) {
  const Matrix residual = times_transpose(times(a, q), a) + source - q;
  const Matrix spread = times(a.cwiseAbs(), q.diagonal().cwiseAbs().cwiseSqrt());
  const double size = inner(p.diagonal().cwiseAbs().cwiseSqrt(), spread);
  return std::abs(inner(p, residual)) + kEpsilon * size * size;
}

}  // namespace

SubspaceCost::SubspaceCost(SubspaceProblem problem) : problem_(std::move(problem)) {
  const Index m = problem_.order, r = problem_.a.rows() - m;
  const Matrix a12 = problem_.a.topRightCorner(m, r), a22 = problem_.a.bottomRightCorner(r, r);
  const auto q22 =
      solve_stable_lyapunov(Time::kDiscrete, a22, problem_.noise.bottomRightCorner(r, r));
  auto powers = vanishing_powers(a22);
  if (!q22 || !powers) {
    throw AccuracyError("a mode that is not observed decays too little in one sampling period");
  }
  rest_powers_ = std::move(*powers);
  const Matrix coupled = times(a12, *q22);
  cross_source_ = problem_.noise.topRightCorner(m, r) + times_transpose(coupled, a22);
  tracked_source_ = problem_.noise.topLeftCorner(m, m) + times_transpose(coupled, a12);
  rest_cost_ = inner(problem_.weight.bottomRightCorner(r, r), *q22);
}

std::optional<Assessment> SubspaceCost::assess(const ConstRef& gain) const {
  const Index n = problem_.a.rows(), l = problem_.sensors, m = problem_.order, r = n - m;
  Matrix closed = problem_.a.topRows(m);
  closed.leftCols(l) -= gain;
  const auto a11 = closed.leftCols(m), a12 = closed.rightCols(r);
  const auto powers = vanishing_powers(a11);
  if (!powers) return {};

  // The tracked rows of Q = A Q A' + V, for the block triangular A of the error.
  Matrix q(m, n);
  q.rightCols(r) = sum_series(*powers, rest_powers_, Op::kPlain, cross_source_);
  const Matrix mixed = times_transpose(times(a11, q.rightCols(r)), a12);
  const Matrix source = tracked_source_ + mixed + mixed.transpose();
  q.leftCols(m) = sum_series(*powers, *powers, Op::kPlain, source);

  // The tracked rows of N' R N, where N = I - K [I 0] applies the correction K.
  Matrix correction = Matrix::Zero(n, l), weight = problem_.weight.topRows(m);
  if (problem_.feedthrough) {
    correction = Lu(q.topLeftCorner(l, l)).solve(q.topRows(l)).transpose();
    const Matrix weighted = times(problem_.weight, correction);
    weight.leftCols(l) = -weighted.topRows(m);
    weight.topRows(l) = -weighted.transpose();
    weight.topLeftCorner(l, l) = transpose_times(correction, weighted);
  }
  const double cost = inner(weight, q) + inner(weight.rightCols(r), q.rightCols(r)) + rest_cost_;
  if (!std::isfinite(cost)) return {};

  // The tracked rows of P = A' P A + N' R N; the gradient is -2 P A Q [I 0]'.
  Matrix p11 = sum_series(*powers, *powers, Op::kTransposed, weight.leftCols(m));
  const Matrix p12 = sum_series(*powers, rest_powers_, Op::kTransposed,
                                weight.rightCols(r) + transpose_times(a11, times(p11, a12)));
  Matrix gradient = times(p11, times_transpose(closed, q.topRows(l)));
  gradient += times(p12, times_transpose(problem_.a.bottomRows(r), q.topRows(l)));
  const double doubt = rounding_in_cost(a11, q.leftCols(m), source, p11);
  const int memory = powers->size();
  return Assessment{cost,  -2 * gradient, std::move(correction), q.leftCols(m), std::move(p11),
                    doubt, memory};
}

}  // namespace obsfilt
