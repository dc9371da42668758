// The Bartels-Stewart method: one Schur decomposition serves any number of Lyapunov equations.
//
// With a = u t u' and y = u' x u, the equations become
//
//   t y t' - y + u' q u = 0   or   t y + y t' + u' q u = 0.
//
// As t is block triangular, each block of y follows from those below it and to its right. The
// solution is unique unless two modes have the product 1 (discrete) or the sum 0 (continuous).
#pragma once

#include "dense/decompositions.hpp"
#include "equations/outcome.hpp"

namespace obsfilt {

// Powers of two that are about the sizes of the states, where `source` is about that of the
// diagonal of q.
Vector lyapunov_scales(Time time, const Matrix& a, const Vector& source);

class LyapunovOperator {
 public:
  // Balances a for `source`. Throws AccuracyError if a is not finite, or its decomposition fails.
  LyapunovOperator(Time time, const Matrix& a, const Vector& source);

  // The x of op(a) x op(a)' - x + q = 0 or op(a) x + x op(a)' + q = 0, unchecked.
  Matrix solve(const Matrix& q, Op op = Op::kPlain) const;

  const ComplexVector& modes() const { return form_.eigenvalues; }
  // About the least error in those modes.
  double resolution() const { return kEpsilon * form_.t.lpNorm<Eigen::Infinity>(); }
  double least_margin() const;

  // Pairs of modes that are mirror images in the stability boundary, or would be if the entries of
  // a were rounded relative to `sizes`. Unless there are none, no equation has a unique solution.
  ComplexVector mirrored_modes(const Matrix& sizes) const;

 private:
  bool is_clearly_regular(const Matrix& balanced_sizes) const;

  Time time_;
  Vector scales_;
  Matrix balanced_;
  Schur form_;
};

}  // namespace obsfilt
