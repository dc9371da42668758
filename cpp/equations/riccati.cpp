#include "equations/riccati.hpp"

#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "equations/lyapunov.hpp"
#include "runtime/errors.hpp"

namespace obsfilt {
namespace {

int inside_circle(double* real, double* imaginary, double* beta) {
  return std::hypot(*real, *imaginary) < std::abs(*beta);
}

int left_of_axis(double* real, double*, double* beta) { return *real * *beta < 0; }

// x from the stable deflating subspace of the balanced extended pencil.
Matrix solve_by_pencil(const RiccatiProblem& p) {
  const int n = p.a.rows(), m = p.b.cols(), order = 2 * n, all = order + m;
  const bool discrete = p.time == Time::kDiscrete;
  const Matrix eye = Matrix::Identity(n, n), zero = Matrix::Zero(n, n);
  Matrix left(all, all), right = Matrix::Zero(all, all);
  left << p.a, zero, p.b, -p.q, (discrete ? eye : Matrix(-p.a.transpose())), -p.s, p.s.transpose(),
      (discrete ? Matrix::Zero(m, n) : Matrix(p.b.transpose())), p.r;
  right.topLeftCorner(n, n) = eye;
  right.block(n, n, n, n) = discrete ? Matrix(p.a.transpose()) : eye;
  if (discrete) right.block(order, n, m, n) = -p.b.transpose();

  static const lapack::Routine dgebal("dgebal"), dgges("dgges");
  Matrix sizes = left.cwiseAbs() + right.cwiseAbs();
  sizes.diagonal().setZero();
  Vector scale(all);
  int low = 0, high = 0, info = 0, count = 0;
  dgebal("S", &all, sizes.data(), &all, &low, &high, scale.data(), &info);
  left = scale.cwiseInverse().asDiagonal() * left * scale.asDiagonal();
  right = scale.cwiseInverse().asDiagonal() * right * scale.asDiagonal();

  const Matrix free = svd(left.rightCols(m), Vectors::kFull).u.rightCols(order);
  Matrix first = transpose_times(free, left.leftCols(order));
  Matrix second = transpose_times(free, right.leftCols(order)), z(order, order);
  const int size = 64 * order + 64;
  Vector real(order), imaginary(order), beta(order), work(size);
  std::vector<int> flags(order);
  dgges("N", "V", "S", discrete ? inside_circle : left_of_axis, &order, first.data(), &order,
        second.data(), &order, &count, real.data(), imaginary.data(), beta.data(), z.data(), &order,
        z.data(), &order, work.data(), &size, flags.data(), &info);
  const Matrix x = scale.segment(n, n).asDiagonal() *
                   Lu(z.topLeftCorner(n, n))
                       .solve(z.bottomLeftCorner(n, n).transpose(), Op::kTransposed)
                       .transpose() *
                   scale.head(n).cwiseInverse().asDiagonal();
  return 0.5 * (x + x.transpose());
}

RiccatiSolution refine(const RiccatiProblem& p, Matrix x) {
  const bool discrete = p.time == Time::kDiscrete;
  for (int step = 0; step < 30; ++step) {
    const Matrix xa = times(x, p.a), xb = times(x, p.b);
    const Matrix cross = (discrete ? transpose_times(p.a, xb) : xb) + p.s;
    const Matrix gain =
        Lu(discrete ? Matrix(p.r + transpose_times(p.b, xb)) : p.r).solve(cross.transpose());
    const Matrix linear = discrete ? transpose_times(p.a, xa) : Matrix(xa + xa.transpose());
    const Matrix quadratic = times(cross, gain), closed = p.a - times(p.b, gain);
    Matrix residual = linear - quadratic + p.q - double(discrete) * x;
    residual = (0.5 * (residual + residual.transpose())).eval();
    const double size = (discrete ? linear.norm() + x.norm() : xa.norm()) + quadratic.norm();
    const auto change = solve_stable_lyapunov(p.time, closed.transpose(), residual);
    if (!change) break;
    if (step > 1 && residual.norm() <= (step > 8 ? 1e-9 : 1e-12) * (size + p.q.norm())) {
      if (change->norm() > 1e-5 * x.norm()) continue;
      return {Outcome::kSolved, x, gain};
    }
    x += *change;
  }
  return {Outcome::kBoundaryModes};
}

}  // namespace

RiccatiSolution solve_riccati(const RiccatiProblem& problem, Effort) {
  RiccatiProblem p = problem;
  const Index n = p.a.rows(), m = p.b.cols();
  if (n == 0) return {Outcome::kSolved, Matrix(0, 0), Matrix(m, 0)};
  if (p.s.size() == 0) p.s.setZero(n, m);
  try {
    if (p.e.size() == 0) return refine(p, solve_by_pencil(p));
    const Lu e(p.e);
    if (e.singular()) return {Outcome::kSingularDescriptor};
    p.a = e.solve(p.a);
    p.b = e.solve(p.b);
    RiccatiSolution solution = refine(p, solve_by_pencil(p));
    if (!solution.solved()) return solution;
    solution.x = e.solve(e.solve(solution.x, Op::kTransposed).transpose(), Op::kTransposed);
    return solution;
  } catch (const AccuracyError&) {
    return {};
  }
}

}  // namespace obsfilt
