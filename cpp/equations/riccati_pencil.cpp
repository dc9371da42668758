#include "equations/riccati_pencil.hpp"

#include <algorithm>
#include <vector>

#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "equations/riccati_balance.hpp"
#include "equations/rounding.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt {
namespace {

int inside_circle(double* real, double* imaginary, double* beta) {
  return std::hypot(*real, *imaginary) < std::abs(*beta);
}

int left_of_axis(double* real, double*, double* beta) {
  return *real != 0 && *beta != 0 && (*real < 0) != (*beta < 0);
}

// The problem whose solution is x / size.
RiccatiProblem normalized(RiccatiProblem p, double size) {
  for (Matrix* weight : {&p.q, &p.r, &p.s}) *weight /= size;
  const Vector scales = input_scales(p);
  for (Index j = 0; j < scales.size(); ++j) {
    for (Matrix* matrix : {&p.b, &p.r, &p.s}) matrix->col(j) *= scales[j];
    p.r.row(j) *= scales[j];
  }
  return p;
}

}  // namespace

// The unknowns are the state, the costate and the input.
RiccatiPencil::RiccatiPencil(const RiccatiProblem& problem, double size)
    : time_(problem.time), states_(problem.a.rows()), size_(size) {
  const RiccatiProblem p = normalized(problem, size);
  const Index n = states_, m = p.b.cols();
  const Matrix e = p.e.size() > 0 ? p.e : Matrix::Identity(n, n);
  left_ = right_ = Matrix::Zero(2 * n + m, 2 * n + m);
  const auto put = [](Matrix& side, Index row, Index column, double sign, const Matrix& block) {
    side.block(row, column, block.rows(), block.cols()) = sign * block;
  };
  put(left_, 0, 0, 1, p.a);
  put(left_, 0, 2 * n, 1, p.b);
  put(left_, n, 0, -1, p.q);
  put(left_, n, 2 * n, -1, p.s);
  put(left_, 2 * n, 0, 1, p.s.transpose());
  put(left_, 2 * n, 2 * n, 1, p.r);
  put(right_, 0, 0, 1, e);
  const bool discrete = time_ == Time::kDiscrete;
  put(discrete ? left_ : right_, n, n, 1, e.transpose());
  put(discrete ? right_ : left_, n, n, discrete ? 1 : -1, p.a.transpose());
  put(discrete ? right_ : left_, 2 * n, n, discrete ? -1 : 1, p.b.transpose());
}

// In norm, since a singular pencil can be so to second order in each of its own entries.
bool RiccatiPencil::singular() const {
  const Matrix sizes = Matrix::Ones(left_.rows(), left_.cols());
  const auto has_eigenvalue = [&](double angle) {
    return distance_to_eigenvalue(left_, right_, sizes, std::polar(1.0, angle)) <=
           tolerances::kSingularPencil;
  };
  return time_ == Time::kDiscrete && has_eigenvalue(1.1) && has_eigenvalue(2.3);
}

Matrix RiccatiPencil::solve() {
  const int n = states_, order = 2 * n, work_size = 64 * order + 64;
  // The rows in which the input has no part.
  const Matrix rows = svd(left_.rightCols(left_.cols() - order), Vectors::kFull).u.rightCols(order);
  Matrix left = transpose_times(rows, left_.leftCols(order)), vectors(order, order);
  Matrix right = transpose_times(rows, right_.leftCols(order));
  const Matrix e = right_.topLeftCorner(n, n);
  Vector real(order), imaginary(order), beta(order), work(work_size);
  std::vector<int> flags(order);
  int stable = 0, info = 0;
  static const lapack::Routine dgges("dgges");
  dgges("N", "V", "S", time_ == Time::kDiscrete ? inside_circle : left_of_axis, &order, left.data(),
        &order, right.data(), &order, &stable, real.data(), imaginary.data(), beta.data(),
        vectors.data(), &order, vectors.data(), &order, work.data(), &work_size, flags.data(),
        &info);
  // Larger codes mean only that the eigenvalues could not be sorted.
  if (info != 0 && info <= order + 1) return {};
  modes_.resize(order);
  for (Index i = 0; i < order; ++i) modes_[i] = Complex(real[i], imaginary[i]) / beta[i];
  if (stable != n) return {};
  const Matrix costates = vectors.bottomLeftCorner(n, n).transpose();
  Matrix x = Lu(times(e, vectors.topLeftCorner(n, n))).solve(costates, Op::kTransposed);
  symmetrize(x);
  return size_ * x;
}

ComplexVector RiccatiPencil::boundary_modes() const {
  ComplexVector points(modes_.size());
  Vector gaps(modes_.size());
  for (Index i = 0; i < modes_.size(); ++i) {
    const bool finite = std::isfinite(std::abs(modes_[i]));
    points[i] = finite ? nearest_boundary_point(time_, modes_[i]) : 0;
    gaps[i] = finite ? std::abs(stability_margin(time_, modes_[i])) : kInfinity;
  }
  const auto found = test_likeliest(points, gaps, [&](Complex z) {
    const Matrix sizes = left_.cwiseAbs() + std::abs(z) * right_.cwiseAbs();
    return distance_to_eigenvalue(left_, right_, sizes, z) <= tolerances::kEigenvalueRounding;
  });
  ComplexVector modes(found.size());
  for (Index k = 0; k < modes.size(); ++k) modes[k] = points[found[k]];
  return modes;
}

}  // namespace obsfilt
