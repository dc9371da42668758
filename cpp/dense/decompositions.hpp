// Dense factorizations. All take empty matrices. Those that iterate throw AccuracyError if the
// matrix is not finite or the iteration fails.
#pragma once

#include <vector>

#include "dense/matrix.hpp"
#include "dense/product.hpp"

namespace obsfilt {

// LU factorization with row pivoting.
class Lu {
 public:
  explicit Lu(Matrix a);
  // Whether a pivot is exactly zero; if so, `solve` gives no finite result.
  bool singular() const { return singular_; }
  // An estimate of 1 / cond(a) in the 1-norm.
  double reciprocal_condition() const;
  // log |det a|.
  double log_determinant() const;
  // inv(op(a)) b.
  Matrix solve(Matrix b, Op op = Op::kPlain) const;

 private:
  Matrix factors_;
  std::vector<int> pivots_;
  double norm_ = 0;
  bool singular_ = false;
};

// Overwrites a symmetric matrix with its lower Cholesky factor; false if it is not positive
// definite.
bool cholesky(Ref a);

// a = u diag(values) v', with the values in decreasing order.
struct Svd {
  Matrix u;
  Vector values;
  Matrix v;
};
enum class Vectors { kNone, kThin, kFull };
Svd svd(Matrix a, Vectors vectors);

// a = vectors diag(values) vectors', with the values in increasing order.
struct SymmetricEigen {
  Vector values;
  Matrix vectors;
};
SymmetricEigen symmetric_eigen(Matrix a);

// The real Schur form a = u t u', with the eigenvalues in the order of t's diagonal.
struct Schur {
  Matrix t;
  Matrix u;
  ComplexVector eigenvalues;
};
Schur schur(Matrix a);

// Moves the selected eigenvalues, each with its conjugate, to the front and returns their number.
Index move_to_front(Schur& form, const std::vector<bool>& selected);

ComplexVector eigenvalues(Matrix a);

}  // namespace obsfilt
