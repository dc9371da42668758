#include "dense/algebra.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "dense/convert.hpp"
#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "runtime/errors.hpp"

namespace obsfilt {
namespace {

// Above this order, LAPACK's SVD by divide and conquer is the faster one.
constexpr Index kLargestIterated = 25;
// The block size for which workspaces are made.
constexpr int kBlock = 64;

void require_success(int info, const char* what) {
  if (info != 0) throw AccuracyError(std::string(what) + " did not converge");
}

// A matrix as BLAS takes it.
struct Operand {
  explicit Operand(const Dense& m) : held(m) {
    const auto in_columns = [](const Dense& x) {
      return (x.down() == 1 || x.rows() == 1) && (x.across() >= x.rows() || x.cols() == 1);
    };
    if (in_columns(m)) return;
    op = in_columns(m.t()) ? Op::kTransposed : Op::kPlain;
    held = op == Op::kTransposed ? m.t() : m.copy();
  }

  Eigen::Map<Matrix, 0, Eigen::OuterStride<>> map() const {
    return {held.data(), held.rows(), held.cols(),
            Eigen::OuterStride<>(std::max(held.across(), held.rows()))};
  }

  Dense held;
  Op op = Op::kPlain;
};

// A matrix with at most one entry in each row and column, as E often is, needs only sorting.
std::optional<SingularValues> svd_by_sorting(const Dense& m, Index u_columns, Index v_columns) {
  struct Entry {
    Index row, column;
    double value;
  };
  std::vector<Entry> entries;
  Chosen used_rows(m.rows()), used_columns(m.cols());
  for (Index j = 0; j < m.cols(); ++j) {
    for (Index i = 0; i < m.rows(); ++i) {
      if (m(i, j) == 0) continue;
      if (used_rows[i] || used_columns[j]) return std::nullopt;
      used_rows[i] = used_columns[j] = true;
      entries.push_back({i, j, m(i, j)});
    }
  }
  std::stable_sort(entries.begin(), entries.end(), [](const Entry& x, const Entry& y) {
    return std::abs(x.value) > std::abs(y.value);
  });
  SingularValues parts{zeros(m.rows(), u_columns), zeros(std::min(m.rows(), m.cols()), 1),
                       zeros(m.cols(), v_columns)};
  Index k = 0;
  for (const Entry& entry : entries) {
    parts.u(entry.row, k) = std::copysign(1.0, entry.value);
    parts.v(entry.column, k) = 1;
    parts.values[k++] = std::abs(entry.value);
  }
  const auto complete = [k](const Dense& basis, const Chosen& used) {
    for (Index i = 0, j = k; j < basis.cols(); ++i) {
      if (!used[i]) basis(i, j++) = 1;
    }
  };
  complete(parts.u, used_rows);
  complete(parts.v, used_columns);
  return parts;
}

std::optional<SingularValues> svd_by_dividing(const Dense& m, bool full) {
  static const lapack::Routine dgesdd("dgesdd");
  const int rows = m.rows(), columns = m.cols(), least = std::min(rows, columns);
  const int vt_rows = full ? columns : least;
  const Dense a = m.copy(), u(rows, full ? rows : least), values(least, 1), vt(vt_rows, columns);
  std::vector<int> integers(8 * least);
  int size = -1, info = 0;
  const auto call = [&](double* work) {
    dgesdd(full ? "A" : "S", &rows, &columns, a.data(), &rows, values.data(), u.data(), &rows,
           vt.data(), &vt_rows, work, &size, integers.data(), &info);
  };
  double wanted = 0;
  call(&wanted);
  call(Dense(size = wanted, 1).data());
  if (info != 0) return std::nullopt;
  return SingularValues{u, values, vt.t()};
}

SingularValues svd_with_vectors(const Dense& m, bool full) {
  require_finite({m});
  const Index least = std::min(m.rows(), m.cols());
  auto parts = svd_by_sorting(m, full ? m.rows() : least, full ? m.cols() : least);
  if (!parts && least > kLargestIterated) parts = svd_by_dividing(m, full);
  if (parts) return *parts;
  const Svd found = svd(to_matrix(m), full ? Vectors::kFull : Vectors::kThin);
  return {to_dense(found.u), to_dense(found.values), to_dense(found.v)};
}

Modes joined(const Dense& real, const Dense& imaginary) {
  Modes modes(real.rows());
  for (Index i = 0; i < real.rows(); ++i) modes[i] = {real[i], imaginary[i]};
  return modes;
}

// Overwrites `m`, which is packed, with the reflections and the triangle.
Indices factor_with_pivots(const Dense& m, const Dense& factors) {
  if (m.empty()) return indices_of({0, m.cols()});
  static const lapack::Routine dgeqp3("dgeqp3");
  const int rows = m.rows(), columns = m.cols(), size = kBlock * (columns + 1);
  std::vector<int> pivots(columns);
  int info = 0;
  dgeqp3(&rows, &columns, m.data(), &rows, pivots.data(), factors.data(), Dense(size, 1).data(),
         &size, &info);
  Indices order(columns);
  for (int j = 0; j < columns; ++j) order[j] = pivots[j] - 1;
  return order;
}

}  // namespace

Matrix to_matrix(const Dense& m) {
  Matrix copy(m.rows(), m.cols());
  borrow(copy).assign(m);
  return copy;
}

System to_system(const DenseSystem& s) {
  require_finite({s.a, s.b, s.c, s.d});
  return {to_matrix(s.a), to_matrix(s.b), to_matrix(s.c), to_matrix(s.d), s.discrete};
}

Dense operator*(const Dense& a, const Dense& b) {
  if (a.cols() != b.rows()) throw std::logic_error("obsfilt: two factors in the core do not fit");
  if (a.empty() || b.empty()) return zeros(a.rows(), b.cols());
  const Dense c(a.rows(), b.cols());
  const Operand left(a), right(b);
  gemm(1, left.map(), left.op, right.map(), right.op, 0,
       Eigen::Map<Matrix>(c.data(), c.rows(), c.cols()));
  return c;
}

SingularValues full_svd(const Dense& m) { return svd_with_vectors(m, true); }

SingularValues thin_svd(const Dense& m) { return svd_with_vectors(m, false); }

Dense singular_values(const Dense& m) { return to_dense(svd(to_matrix(m), Vectors::kNone).values); }

Dense solve(const Dense& a, const Dense& b) {
  const Lu factors(to_matrix(a));
  if (factors.singular()) throw AccuracyError("an intermediate matrix is singular");
  return to_dense(factors.solve(to_matrix(b)));
}

std::optional<Dense> solve_if_conditioned(const Dense& a, const Dense& b, double least) {
  const Lu factors(to_matrix(a));
  if (factors.singular()) return std::nullopt;
  const double norm = largest(row_sums(abs(a.t())));
  if (!a.empty() && factors.reciprocal_condition() * std::min(norm, 1.0) < least) {
    return std::nullopt;
  }
  return to_dense(factors.solve(to_matrix(b)));
}

Dense inverse(const Dense& a) { return solve(a, identity(a.rows())); }

Dense least_squares(const Dense& a, const Dense& b, double cut) {
  const auto [u, values, v] = thin_svd(a);
  Index rank = 0;
  while (rank < values.rows() && values[rank] > cut * values[0]) ++rank;
  return v.left(rank) * (u.left(rank).t() * b / values.top(rank));
}

Dense least_squares_by_qr(const Dense& a, const Dense& b) {
  if (a.empty() || b.empty()) return zeros(a.cols(), b.cols());
  require_finite({a, b});
  static const lapack::Routine dgelsy("dgelsy");
  const int rows = a.rows(), columns = a.cols(), count = b.cols(), height = std::max(rows, columns);
  const int size = (kBlock + 4) * (columns + count + 1);
  const Dense x = padded(b, height - rows, 0);
  std::vector<int> pivots(columns);
  const double cut = kEpsilon;
  int rank = 0, info = 0;
  dgelsy(&rows, &columns, &count, a.copy().data(), &rows, x.data(), &height, pivots.data(), &cut,
         &rank, Dense(size, 1).data(), &size, &info);
  return x.top(columns);
}

PivotedQr pivoted_qr(const Dense& m) {
  const int rows = m.rows(), count = std::min(m.rows(), m.cols()), size = kBlock * rows;
  const Dense packed = m.copy(), factors(count, 1);
  Indices order = factor_with_pivots(packed, factors);
  if (m.empty()) return {identity(rows), factors, order};
  static const lapack::Routine dorgqr("dorgqr");
  const Dense q = padded(packed.left(count), 0, rows - count);
  int info = 0;
  dorgqr(&rows, &rows, &count, q.data(), &rows, factors.data(), Dense(size, 1).data(), &size,
         &info);
  return {q, packed.diagonal(), std::move(order)};
}

Indices pivot_order(const Dense& m) { return factor_with_pivots(m.copy(), Dense(m.cols(), 1)); }

Dense compress_factor(const Dense& f) {
  if (f.empty()) return f.left(0);
  static const lapack::Routine dgeqrf("dgeqrf");
  const Dense packed = f.t().copy();
  const int rows = packed.rows(), columns = packed.cols(), size = kBlock * columns;
  int info = 0;
  dgeqrf(&rows, &columns, packed.data(), &rows, Dense(columns, 1).data(), Dense(size, 1).data(),
         &size, &info);
  const Dense lower = zeros(columns, std::min(rows, columns));
  for (Index j = 0; j < lower.cols(); ++j) {
    for (Index i = j; i < columns; ++i) lower(i, j) = packed(j, i);
  }
  return lower;
}

std::optional<Dense> cholesky_factor(const Dense& m) {
  const Dense factor = m.copy();
  if (!cholesky(Eigen::Map<Matrix>(factor.data(), m.rows(), m.cols()))) return std::nullopt;
  return factor;
}

PrincipalAxes principal_axes(const Dense& m) {
  const SymmetricEigen found = symmetric_eigen(to_matrix(m));
  return {to_dense(found.values), to_dense(found.vectors)};
}

SchurForm schur_form(const Dense& a) {
  require_finite({a});
  if (a.rows() == 1) return {a.copy(), identity(1), {a(0, 0)}};
  const Schur found = schur(to_matrix(a));
  return {to_dense(found.t), to_dense(found.u), to_modes(found.eigenvalues)};
}

std::optional<Index> reorder(SchurForm& schur, const Chosen& chosen) {
  Schur moved{to_matrix(schur.form), to_matrix(schur.basis), {}};
  try {
    const Index count = move_to_front(moved, chosen);
    schur = {to_dense(moved.t), to_dense(moved.u), to_modes(moved.eigenvalues)};
    return count;
  } catch (const AccuracyError&) {
    return std::nullopt;
  }
}

Dense solve_triangular_sylvester(const Dense& first, const Dense& second, const Dense& right) {
  if (right.empty()) return right;
  static const lapack::Routine dtrsyl("dtrsyl");
  const int rows = right.rows(), columns = right.cols(), sign = -1;
  const Dense x = right.copy();
  double scale = 1;
  int info = 0;
  dtrsyl("N", "N", &sign, &rows, &columns, first.copy().data(), &rows, second.copy().data(),
         &columns, x.data(), &rows, &scale, &info);
  return x / scale;
}

Modes modes_of(const Dense& a) { return to_modes(eigenvalues(to_matrix(a))); }

double spectral_radius(const Dense& a) {
  double radius = 0;
  for (const Complex mode : modes_of(a)) radius = std::max(radius, std::abs(mode));
  return radius;
}

Modes finite_modes(const Dense& a, const Dense& e) {
  if (a.empty()) return {};
  require_finite({a, e});
  static const lapack::Routine dggev("dggev");
  const int n = a.rows(), one = 1, size = (kBlock + 8) * n;
  const Dense real(n, 1), imaginary(n, 1), divisors(n, 1);
  double unused = 0;
  int info = 0;
  dggev("N", "N", &n, a.copy().data(), &n, e.copy().data(), &n, real.data(), imaginary.data(),
        divisors.data(), &unused, &one, &unused, &one, Dense(size, 1).data(), &size, &info);
  require_success(info, "a generalized eigenvalue problem");
  Modes modes;
  for (Index i = 0; i < n; ++i) {
    const Complex dividend(real[i], imaginary[i]);
    if (std::abs(divisors[i]) > 1e-100 * std::abs(dividend)) {
      modes.push_back(dividend / divisors[i]);
    }
  }
  return modes;
}

ModeConditions mode_conditions(const Dense& a) {
  if (a.empty()) return {};
  require_finite({a});
  static const lapack::Routine dgeev("dgeev");
  const int n = a.rows(), size = 4 * n;
  const Dense real(n, 1), imaginary(n, 1), left(n, n), right(n, n);
  int info = 0;
  dgeev("V", "V", &n, a.copy().data(), &n, real.data(), imaginary.data(), left.data(), &n,
        right.data(), &n, Dense(size, 1).data(), &size, &info);
  require_success(info, "an eigenvalue problem");
  const auto dot = [&](Index i, Index j) { return sum(left.col(i) % right.col(j)); };
  std::vector<double> overlaps(n);
  for (Index i = 0; i < n; ++i) {
    overlaps[i] = imaginary[i] < 0 ? overlaps[i - 1]
                  : imaginary[i] > 0
                      ? std::hypot(dot(i, i) + dot(i + 1, i + 1), dot(i, i + 1) - dot(i + 1, i))
                      : std::abs(dot(i, i));
  }
  return {joined(real, imaginary), std::move(overlaps)};
}

Dense with_even_norms(const Dense& a) {
  if (a.empty()) return a;
  require_finite({a});
  static const lapack::Routine dgebal("dgebal");
  const Dense even = a.copy();
  const int n = a.rows();
  int low = 0, high = 0, info = 0;
  dgebal("S", &n, even.data(), &n, &low, &high, Dense(n, 1).data(), &info);
  return even;
}

SingularValues svd_without_u(const Dense& m) {
  const int rows = m.rows(), columns = m.cols(), least = std::min(rows, columns);
  if (least > kLargestIterated) return thin_svd(m);
  require_finite({m});
  if (auto sorted = svd_by_sorting(m, least, least)) return *sorted;
  static const lapack::Routine dgesvd("dgesvd");
  const Dense values(least, 1), vt(least, columns);
  const int one = 1, size = kBlock * least + rows + columns;
  double unused = 0;
  int info = 0;
  dgesvd("N", "S", &rows, &columns, m.copy().data(), &rows, values.data(), &unused, &one, vt.data(),
         &least, Dense(size, 1).data(), &size, &info);
  require_success(info, "a singular value decomposition");
  return {{}, values, vt.t()};
}

}  // namespace obsfilt
