#include "dense/decompositions.hpp"

#include <algorithm>
#include <string>
#include <utility>

#include "dense/lapack.hpp"
#include "runtime/errors.hpp"

namespace obsfilt {
namespace {

// Up to this order plain loops finish before LAPACK has set out.
constexpr Index kLargestUnblocked = 12;

void require_finite(const Matrix& a) {
  if (!a.allFinite()) throw AccuracyError("an intermediate matrix overflowed; rescale the problem");
}

// Runs `call(work, &size, &info)` with a workspace. Asking for its size would take a matrix of a
// small `order` as long as the work does.
template <class Call>
void with_workspace(const char* what, int order, const Call& call) {
  double wanted = order * (2 * order + 16) + 1;
  int size = -1, info = 0;
  if (order > 2 * kLargestUnblocked) call(&wanted, &size, &info);
  size = std::max(1, static_cast<int>(wanted));
  Vector work(size);
  call(work.data(), &size, &info);
  if (info != 0) throw AccuracyError(std::string(what) + " did not converge");
}

ComplexVector join(const Vector& real, const Vector& imaginary) {
  ComplexVector values(real.size());
  values.real() = real;
  values.imag() = imaginary;
  return values;
}

// As dgetrf; false if a pivot is zero.
bool factor_unblocked(Matrix& a, std::vector<int>& pivots) {
  const Index n = a.rows();
  bool regular = true;
  for (Index k = 0; k < n; ++k) {
    Index best = k;
    for (Index i = k + 1; i < n; ++i) best = std::abs(a(i, k)) > std::abs(a(best, k)) ? i : best;
    pivots[k] = best + 1;
    for (Index j = 0; j < n; ++j) std::swap(a(k, j), a(best, j));
    regular &= a(k, k) != 0;
    if (a(k, k) == 0) continue;
    for (Index i = k + 1; i < n; ++i) {
      const double multiplier = a(i, k) /= a(k, k);
      for (Index j = k + 1; j < n; ++j) a(i, j) -= multiplier * a(k, j);
    }
  }
  return regular;
}

// As dgetrs. Each step sweeps a row of b, so that its operations do not wait for one another.
void solve_unblocked(const Matrix& factors, const std::vector<int>& pivots, Op op, Matrix& b) {
  const Index n = factors.rows(), columns = b.cols();
  const bool plain = op == Op::kPlain;
  const auto exchange = [&](Index k) {
    for (Index j = 0; j < columns; ++j) std::swap(b(k, j), b(pivots[k] - 1, j));
  };
  const auto substitute = [&](Index k, bool divide, Index first, Index end) {
    for (Index j = 0; divide && j < columns; ++j) b(k, j) /= factors(k, k);
    for (Index i = first; i < end; ++i) {
      const double multiplier = plain ? factors(i, k) : factors(k, i);
      for (Index j = 0; j < columns; ++j) b(i, j) -= multiplier * b(k, j);
    }
  };
  for (Index k = 0; plain && k < n; ++k) exchange(k);
  for (Index k = 0; k < n; ++k) substitute(k, !plain, k + 1, n);
  for (Index k = n - 1; k >= 0; --k) substitute(k, plain, 0, k);
  for (Index k = n - 1; !plain && k >= 0; --k) exchange(k);
}

// As dpotrf; false if a pivot is not positive.
bool cholesky_unblocked(Ref& a) {
  for (Index j = 0; j < a.rows(); ++j) {
    for (Index i = j; i < a.rows(); ++i) {
      double entry = a(i, j);
      for (Index k = 0; k < j; ++k) entry -= a(i, k) * a(j, k);
      if (i == j && !(entry > 0)) return false;
      a(i, j) = i == j ? std::sqrt(entry) : entry / a(j, j);
    }
  }
  return true;
}

// The length of a vector. `basis` holds columns of I, and is reflected so that its first is the
// vector's direction.
double reflect_onto(const double* x, Index size, Matrix& basis) {
  double top = 0, squares = 0;
  for (Index i = 0; i < size; ++i) top = std::max(top, std::abs(x[i]));
  if (top == 0) return 0;
  for (Index i = 0; i < size; ++i) squares += (x[i] / top) * (x[i] / top);
  const double root = std::sqrt(squares);
  if (basis.cols() == 0) return top * root;
  for (Index i = 0; i < size; ++i) basis(i, 0) = x[i] / top / root;
  const double lead = basis(0, 0), sign = std::copysign(1.0, lead);
  for (Index j = 1; j < basis.cols(); ++j) {
    const double factor = basis(j, 0) / (1 + std::abs(lead));
    basis(0, j) = -sign * basis(j, 0);
    for (Index i = 1; i < size; ++i) basis(i, j) -= factor * basis(i, 0);
  }
  return top * root;
}

}  // namespace

Lu::Lu(Matrix a) : factors_(std::move(a)), pivots_(factors_.rows()) {
  const int n = factors_.rows();
  if (n == 0) return;
  norm_ = factors_.cwiseAbs().colwise().sum().maxCoeff();
  if (n <= kLargestUnblocked) {
    singular_ = !factor_unblocked(factors_, pivots_);
    return;
  }
  static const lapack::Routine dgetrf("dgetrf");
  int info = 0;
  dgetrf(&n, &n, factors_.data(), &n, pivots_.data(), &info);
  singular_ = info != 0;
}

double Lu::reciprocal_condition() const {
  const int n = factors_.rows();
  if (n == 0) return 1;
  if (singular_ || !std::isfinite(norm_) || !factors_.allFinite()) return 0;
  static const lapack::Routine dgecon("dgecon");
  Vector work(4 * n);
  std::vector<int> integer_work(n);
  double result = 0;
  int info = 0;
  dgecon("1", &n, factors_.data(), &n, &norm_, &result, work.data(), integer_work.data(), &info);
  return result;
}

double Lu::log_determinant() const {
  double total = 0;
  for (const double pivot : factors_.diagonal()) total += std::log(std::abs(pivot));
  return total;
}

Matrix Lu::solve(Matrix b, Op op) const {
  if (b.size() <= kLargestUnblocked * 4 && b.rows() <= kLargestUnblocked) {
    solve_unblocked(factors_, pivots_, op, b);
    return b;
  }
  if (b.size() == 0) return b;
  static const lapack::Routine dgetrs("dgetrs");
  const int n = factors_.rows(), columns = b.cols();
  // Some BLAS builds shift the pivots in place, which would race between threads.
  std::vector<int> pivots = pivots_;
  int info = 0;
  dgetrs(op == Op::kPlain ? "N" : "T", &n, &columns, factors_.data(), &n, pivots.data(), b.data(),
         &n, &info);
  return b;
}

bool cholesky(Ref a) {
  const int n = a.rows(), lda = lapack::leading(a);
  static const lapack::Routine dpotrf("dpotrf");
  int info = 0;
  if (n <= kLargestUnblocked) {
    info = !cholesky_unblocked(a);
  } else {
    dpotrf("L", &n, a.data(), &lda, &info);
  }
  a.triangularView<Eigen::StrictlyUpper>().setZero();
  return info == 0 && a.diagonal().allFinite();
}

Svd svd(Matrix a, Vectors vectors) {
  const int m = a.rows(), n = a.cols(), k = std::min(m, n);
  const auto kept = [&](int all) {
    return vectors == Vectors::kFull ? all : vectors == Vectors::kThin ? k : 0;
  };
  Svd result{Matrix::Identity(m, kept(m)), Vector(k), Matrix::Identity(n, kept(n))};
  if (k == 0) return result;
  require_finite(a);
  if (k == 1) {
    result.values[0] = reflect_onto(a.data(), a.size(), n == 1 ? result.u : result.v);
    return result;
  }
  static const lapack::Routine dgesvd("dgesvd");
  const char* job = vectors == Vectors::kFull ? "A" : vectors == Vectors::kThin ? "S" : "N";
  Matrix vt(kept(n), n);
  const int ldvt = lapack::leading(vt);
  with_workspace("a singular value decomposition", std::max(m, n),
                 [&](double* work, int* size, int* info) {
                   dgesvd(job, job, &m, &n, a.data(), &m, result.values.data(), result.u.data(), &m,
                          vt.data(), &ldvt, work, size, info);
                 });
  result.v = vt.transpose();
  return result;
}

SymmetricEigen symmetric_eigen(Matrix a) {
  const int n = a.rows();
  Vector values(n);
  if (n > 0) {
    require_finite(a);
    static const lapack::Routine dsyevd("dsyevd");
    std::vector<int> integer_work(3 + 5 * n);
    const int integer_size = integer_work.size();
    with_workspace("a symmetric eigenvalue problem", n, [&](double* work, int* size, int* info) {
      dsyevd("V", "L", &n, a.data(), &n, values.data(), work, size, integer_work.data(),
             &integer_size, info);
    });
  }
  return {std::move(values), std::move(a)};
}

Schur schur(Matrix a) {
  const int n = a.rows();
  Matrix u(n, n);
  Vector real(n), imaginary(n);
  if (n > 0) {
    require_finite(a);
    static const lapack::Routine dgees("dgees");
    int sorted = 0;
    int* const unused = nullptr;
    with_workspace("a Schur decomposition", n, [&](double* work, int* size, int* info) {
      dgees("V", "N", unused, &n, a.data(), &n, &sorted, real.data(), imaginary.data(), u.data(),
            &n, work, size, unused, info);
    });
  }
  return {std::move(a), std::move(u), join(real, imaginary)};
}

Index move_to_front(Schur& form, const std::vector<bool>& selected) {
  const int n = form.t.rows(), one = 1;
  if (n == 0) return 0;
  static const lapack::Routine dtrsen("dtrsen");
  const std::vector<int> flags(selected.begin(), selected.end());
  Vector real(n), imaginary(n), work(n);
  double unused = 0;
  int count = 0, integer_work = 0, info = 0;
  dtrsen("N", "V", flags.data(), &n, form.t.data(), &n, form.u.data(), &n, real.data(),
         imaginary.data(), &count, &unused, &unused, work.data(), &n, &integer_work, &one, &info);
  if (info != 0) throw AccuracyError("two modes are too close together to be separated");
  form.eigenvalues = join(real, imaginary);
  return count;
}

ComplexVector eigenvalues(Matrix a) {
  const int n = a.rows(), one = 1;
  Vector real(n), imaginary(n);
  if (n > 0) {
    require_finite(a);
    static const lapack::Routine dgeev("dgeev");
    double unused = 0;
    with_workspace("an eigenvalue problem", n, [&](double* work, int* size, int* info) {
      dgeev("N", "N", &n, a.data(), &n, real.data(), imaginary.data(), &unused, &one, &unused, &one,
            work, size, info);
    });
  }
  return join(real, imaginary);
}

}  // namespace obsfilt
