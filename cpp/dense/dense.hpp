// The matrix in which the steps of a design are written, so that they read as their equations do.
//
// It behaves as a NumPy array does: a copy, a block or a transpose shares the entries, and keeps
// them alive. Nothing here is a template, so a step compiles in a second or two, where Eigen's
// expressions take ten. Loops that need tuning use matrix.hpp; convert.hpp joins the two.
//
// A vector is a column. Matrices that share entries must stay on one thread.
#pragma once

#include <complex>
#include <cstddef>
#include <initializer_list>
#include <vector>

#include "runtime/limits.hpp"

namespace obsfilt {

using Index = std::ptrdiff_t;
using Indices = std::vector<Index>;
using Chosen = std::vector<bool>;
using Complex = std::complex<double>;
using Modes = std::vector<Complex>;

// Consecutive rows or columns.
struct Span {
  Index start = 0, count = 0;

  Index end() const { return start + count; }
  Span next(Index length) const { return {end(), length}; }
};

class Dense {
 public:
  Dense() = default;
  // Column after column, and not cleared.
  Dense(Index rows, Index columns);
  // Entries that their owner keeps alive. The strides count entries.
  static Dense borrowed(const double* data, Index rows, Index columns, Index down, Index across);

  Dense(const Dense& other) noexcept;
  Dense& operator=(const Dense& other) noexcept;
  ~Dense();

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Index size() const { return rows_ * cols_; }
  bool empty() const { return size() == 0; }
  double* data() const { return data_; }
  Index down() const { return down_; }
  Index across() const { return across_; }
  bool is_packed() const { return (down_ == 1 || rows_ <= 1) && (across_ == rows_ || cols_ <= 1); }

  double& operator()(Index i, Index j) const { return data_[i * down_ + j * across_]; }
  double& operator[](Index i) const { return data_[i * down_]; }

  Dense t() const;
  Dense block(Span rows, Span columns) const;
  Dense rows(Span span) const;
  Dense cols(Span span) const;
  Dense row(Index i) const;
  Dense col(Index j) const;
  // The first `count` rows, and those after them; then the same for columns.
  Dense top(Index count) const;
  Dense below(Index count) const;
  Dense left(Index count) const;
  Dense beyond(Index count) const;
  Dense diagonal() const;

  // Packed, with entries of its own.
  Dense copy() const;

  // These write to the shared entries. `other` must not overlap them.
  void assign(const Dense& other) const;
  void add(const Dense& other) const;
  void subtract(const Dense& other) const;
  void fill(double value) const;

 private:
  double* data_ = nullptr;
  Index rows_ = 0, cols_ = 0, down_ = 1, across_ = 0;
  // The head of the allocation; null if the entries are borrowed.
  struct Storage;
  Storage* storage_ = nullptr;
};

// x' = a x + b w with the output c x + d w.
struct DenseSystem {
  Dense a, b, c, d;
  bool discrete = false;
};

Dense zeros(Index rows, Index columns);
Dense filled(Index rows, Index columns, double value);
Dense identity(Index order);
// Ones at (i, i + offset).
Dense eye(Index rows, Index columns, Index offset = 0);
Dense diagonal_matrix(const Dense& vector);
// A vector of weights of size near 1 that no symmetry of a plant will cancel.
Dense uneven_weights(Index count);

// All of these give new entries.
Dense hstack(std::initializer_list<Dense> parts);
Dense hstack(const std::vector<Dense>& parts);
Dense vstack(std::initializer_list<Dense> parts);
Dense vstack(const std::vector<Dense>& parts);
Dense block_diagonal(const Dense& first, const Dense& second);
// With so many more rows and columns of zeros.
Dense padded(const Dense& m, Index rows, Index columns);
Dense take_rows(const Dense& m, const Indices& rows);
Dense take_cols(const Dense& m, const Indices& columns);
Dense without_rows(const Dense& m, Span rows);
Dense without_cols(const Dense& m, Span columns);

Indices indices_of(Span span);
// The places at which `chosen` has this value.
Indices indices_where(const Chosen& chosen, bool value = true);

// The matrix product.
Dense operator*(const Dense& a, const Dense& b);

// Entry by entry. A single row or column is repeated to fit, so `m / v` divides the rows of m by
// the vector v, and `m % v.t()` multiplies its columns.
Dense operator+(const Dense& a, const Dense& b);
Dense operator-(const Dense& a, const Dense& b);
Dense operator%(const Dense& a, const Dense& b);
Dense operator/(const Dense& a, const Dense& b);
Dense maximum(const Dense& a, const Dense& b);
Dense minimum(const Dense& a, const Dense& b);
Dense operator+(const Dense& m, double shift);
Dense operator*(const Dense& m, double factor);
Dense operator/(const Dense& m, double divisor);
Dense operator/(double dividend, const Dense& m);
Dense operator-(const Dense& m);
Dense abs(const Dense& m);
Dense sqrt(const Dense& m);
// With `value` for each entry that is not positive.
Dense positive_or(const Dense& m, double value);
// With zero for each entry up to `rounding` in magnitude.
Dense cleaned(const Dense& m, double rounding);
// m + shift I.
Dense shifted(const Dense& m, double shift);
// (m + m') / 2.
Dense symmetrized(const Dense& m);

// The largest magnitude of an entry: 0 if there is none, and NaN if any is.
double largest(const Dense& m);
double sum(const Dense& m);
double squared_norm(const Dense& m);
// The length of the longest row or column: a cheap stand-in for the 2-norm.
double size_of(const Dense& m);
double size_of(std::initializer_list<Dense> parts);
// Vectors, with an entry for each row.
Dense row_largest(const Dense& m);
Dense row_sums(const Dense& m);
Dense row_norms(const Dense& m);

bool is_zero(const Dense& m);
bool is_finite(const Dense& m);
bool is_identity(const Dense& m);
// Whether |m| <= bounds in every entry. A single row or column of bounds is repeated.
bool is_within(const Dense& m, const Dense& bounds);
// Throws AccuracyError unless every entry is finite.
void require_finite(std::initializer_list<Dense> parts);

}  // namespace obsfilt
