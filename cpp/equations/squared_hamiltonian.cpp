// The square-reduced method, known as Van Loan's. The square of a Hamiltonian matrix is
//
//   [ w  g  ]
//   [ q  w' ]   with g and q skew-symmetric.
//
// A reflection of both halves alike keeps that form, and so does a rotation of one coordinate with
// its partner in the other half. Column by column they make q zero and w a Hessenberg matrix.
#include "equations/squared_hamiltonian.hpp"

#include <cmath>

#include "dense/lapack.hpp"
#include "dense/product.hpp"
#include "dense/reflection.hpp"
#include "runtime/errors.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt {
namespace {

class SquareReduction {
 public:
  explicit SquareReduction(const Matrix& h)
      : n_(h.rows() / 2),
        w_(times(h.topRows(n_), h.leftCols(n_))),
        g_(times(h.topRows(n_), h.rightCols(n_))),
        q_(times(h.bottomRows(n_), h.leftCols(n_))),
        work_(n_) {}

  Matrix hessenberg() {
    for (Index k = 0; k + 1 < n_; ++k) {
      poll_interrupt();
      reflect(q_, k);
      rotate(k);
      reflect(w_, k);
    }
    return std::move(w_);
  }

 private:
  // Clears column k of `block` below its subdiagonal. What mirrors another entry of g or q, in the
  // columns up to k of g or the rows up to k of q, is not kept up.
  void reflect(Matrix& block, Index k) {
    const Index rest = n_ - k - 1;
    const Reflection reflection(block.col(k).tail(rest));
    reflection.apply("L", w_.bottomRightCorner(rest, rest + 1), work_);
    reflection.apply("R", w_.rightCols(rest), work_);
    reflection.apply("L", g_.bottomRightCorner(rest, rest), work_);
    reflection.apply("R", g_.rightCols(rest), work_);
    reflection.apply("L", q_.bottomRightCorner(rest, rest), work_);
    reflection.apply("R", q_.bottomRightCorner(rest, rest), work_);
    block.col(k).tail(rest).setZero();
    block(k + 1, k) = reflection.image;
  }

  // Clears q(k + 1, k).
  void rotate(Index k) {
    const Index j = k + 1;
    if (q_(j, k) == 0) return;
    const double length = std::hypot(w_(j, k), q_(j, k));
    const double cosine = w_(j, k) / length, sine = q_(j, k) / length;
    const auto turn = [&](double& first, double& second) {
      const double turned = cosine * first + sine * second;
      second = cosine * second - sine * first;
      first = turned;
    };
    for (Index i = 0; i < n_; ++i) {
      if (i == j) continue;
      turn(w_(i, j), g_(i, j));
      if (i < k) continue;
      turn(w_(j, i), q_(j, i));
      g_(j, i) = -g_(i, j);
      q_(i, j) = -q_(j, i);
    }
  }

  const Index n_;
  Matrix w_, g_, q_;
  Vector work_;
};

}  // namespace

ComplexVector squared_eigenvalues(const Matrix& hamiltonian) {
  Matrix w = SquareReduction(hamiltonian).hessenberg();
  static const lapack::Routine dhseqr("dhseqr");
  const int n = w.rows(), one = 1, work_size = 64 * n;
  Vector real(n), imaginary(n), work(work_size);
  double unused = 0;
  int info = 0;
  dhseqr("E", "N", &n, &one, &n, w.data(), &n, real.data(), imaginary.data(), &unused, &one,
         work.data(), &work_size, &info);
  if (info != 0) throw AccuracyError("an eigenvalue problem did not converge");
  ComplexVector values(n);
  for (Index i = 0; i < n; ++i) values[i] = {real[i], imaginary[i]};
  return values;
}

}  // namespace obsfilt
