// The arithmetic of a Dense that goes entry by entry, and its sizes.
#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <stdexcept>

#include "dense/dense.hpp"
#include "runtime/errors.hpp"

namespace obsfilt {
namespace {

Index common_length(Index first, Index second) {
  if (first != second && first != 1 && second != 1) {
    throw std::logic_error("obsfilt: two matrices in the core cannot be combined entry by entry");
  }
  return first == 1 ? second : first;
}

template <class Combine>
Dense combined(const Dense& a, const Dense& b, const Combine& combine) {
  const Dense c(common_length(a.rows(), b.rows()), common_length(a.cols(), b.cols()));
  if (c.empty()) return c;
  const bool flat = a.size() == c.size() && b.size() == c.size() && a.is_packed() && b.is_packed();
  const Index rows = flat ? c.size() : c.rows(), columns = flat ? 1 : c.cols();
  const Index a_step = flat ? 1 : a.rows() == 1 ? 0 : a.down();
  const Index b_step = flat ? 1 : b.rows() == 1 ? 0 : b.down();
  for (Index j = 0; j < columns; ++j) {
    const double* __restrict x = &a(0, a.cols() == 1 ? 0 : j);
    const double* __restrict y = &b(0, b.cols() == 1 ? 0 : j);
    double* __restrict z = &c(0, j);
    if (a_step == 1 && b_step == 1) {
      for (Index i = 0; i < rows; ++i) z[i] = combine(x[i], y[i]);
    } else if (a_step == 1 && b_step == 0) {
      for (Index i = 0; i < rows; ++i) z[i] = combine(x[i], *y);
    } else {
      for (Index i = 0; i < rows; ++i) z[i] = combine(x[i * a_step], y[i * b_step]);
    }
  }
  return c;
}

Dense packed(const Dense& m) { return m.is_packed() ? m : m.copy(); }

// For what does not depend on the order of the entries.
Dense packed_either_way(const Dense& m) { return m.is_packed() ? m : packed(m.t()); }

template <class Change>
Dense changed(const Dense& m, const Change& change) {
  const Dense source = packed(m), result(m.rows(), m.cols());
  const double* __restrict from = source.data();
  double* __restrict to = result.data();
  for (Index i = 0, count = m.size(); i < count; ++i) to[i] = change(from[i]);
  return result;
}

template <class Gather>
Dense gathered_in_rows(const Dense& m, const Gather& gather) {
  const Dense source = packed(m), totals = zeros(m.rows(), 1);
  double* __restrict to = totals.data();
  const double* __restrict from = source.data();
  for (Index j = 0, rows = m.rows(); j < m.cols(); ++j, from += rows) {
    for (Index i = 0; i < rows; ++i) to[i] = gather(to[i], from[i]);
  }
  return totals;
}

// Both keep a NaN.
double greater(double a, double b) { return a > b || a != a ? a : b; }
double lesser(double a, double b) { return a < b || a != a ? a : b; }

// Four running sums, so that the additions need not wait for one another.
template <class Term>
double total(const double* entries, Index count, const Term& term) {
  double sums[4] = {};
  Index i = 0;
  for (; i + 4 <= count; i += 4) {
    for (int k = 0; k < 4; ++k) sums[k] += term(entries[i + k]);
  }
  for (; i < count; ++i) sums[0] += term(entries[i]);
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

}  // namespace

Dense operator+(const Dense& a, const Dense& b) {
  return combined(a, b, [](double x, double y) { return x + y; });
}

Dense operator-(const Dense& a, const Dense& b) {
  return combined(a, b, [](double x, double y) { return x - y; });
}

Dense operator%(const Dense& a, const Dense& b) {
  return combined(a, b, [](double x, double y) { return x * y; });
}

Dense operator/(const Dense& a, const Dense& b) {
  return combined(a, b, [](double x, double y) { return x / y; });
}

Dense maximum(const Dense& a, const Dense& b) {
  return combined(a, b, [](double x, double y) { return greater(x, y); });
}

Dense minimum(const Dense& a, const Dense& b) {
  return combined(a, b, [](double x, double y) { return lesser(x, y); });
}

Dense operator+(const Dense& m, double shift) {
  return changed(m, [=](double x) { return x + shift; });
}

Dense operator*(const Dense& m, double factor) {
  return changed(m, [=](double x) { return x * factor; });
}

Dense operator/(const Dense& m, double divisor) {
  return divisor == 1 ? m.copy() : changed(m, [=](double x) { return x / divisor; });
}

Dense operator/(double dividend, const Dense& m) {
  return changed(m, [=](double x) { return dividend / x; });
}

Dense operator-(const Dense& m) { return m * -1.0; }

Dense abs(const Dense& m) {
  return changed(m, [](double x) { return std::abs(x); });
}

Dense sqrt(const Dense& m) {
  return changed(m, [](double x) { return std::sqrt(x); });
}

Dense positive_or(const Dense& m, double value) {
  return changed(m, [=](double x) { return x > 0 ? x : value; });
}

Dense cleaned(const Dense& m, double rounding) {
  return changed(m, [=](double x) { return std::abs(x) <= rounding ? 0 : x; });
}

Dense shifted(const Dense& m, double shift) {
  const Dense result = m.copy();
  for (Index i = 0; i < m.rows(); ++i) result(i, i) += shift;
  return result;
}

Dense symmetrized(const Dense& m) {
  return combined(m, m.t(), [](double x, double y) { return (x + y) / 2; });
}

// Magnitudes are ordered as their bits are, with NaN last, and integers compare in vectors.
double largest(const Dense& m) {
  const Dense source = packed_either_way(m);
  const double* entries = source.data();
  std::int64_t most = 0;
  for (Index i = 0, count = m.size(); i < count; ++i) {
    most = std::max(most, std::bit_cast<std::int64_t>(entries[i]) & INT64_MAX);
  }
  return std::bit_cast<double>(most);
}

double sum(const Dense& m) {
  return total(packed_either_way(m).data(), m.size(), [](double x) { return x; });
}

double squared_norm(const Dense& m) {
  return total(packed_either_way(m).data(), m.size(), [](double x) { return x * x; });
}

double size_of(const Dense& m) {
  Dense source = packed_either_way(m);
  const double top = largest(source);
  if (!(top > 0 && top < kInfinity)) return top;
  const double unit = top > 1e-100 && top < 1e100 ? 1 : top;
  if (unit != 1) source = source / unit;
  double longest = largest(gathered_in_rows(source, [](double s, double x) { return s + x * x; }));
  for (Index j = 0; j < source.cols(); ++j) {
    longest = std::max(longest, total(source.data() + j * source.rows(), source.rows(),
                                      [](double x) { return x * x; }));
  }
  return unit * std::sqrt(longest);
}

double size_of(std::initializer_list<Dense> parts) {
  double size = 0;
  for (const Dense& part : parts) size = std::max(size, size_of(part));
  return size;
}

Dense row_largest(const Dense& m) {
  return gathered_in_rows(m, [](double most, double x) { return greater(most, std::abs(x)); });
}

Dense row_sums(const Dense& m) {
  return gathered_in_rows(m, [](double s, double x) { return s + x; });
}

Dense row_norms(const Dense& m) {
  return sqrt(gathered_in_rows(m, [](double s, double x) { return s + x * x; }));
}

bool is_zero(const Dense& m) { return m.empty() || (m(0, 0) == 0 && largest(m) == 0); }

bool is_finite(const Dense& m) { return largest(m) < kInfinity; }

bool is_identity(const Dense& m) {
  if (m.rows() != m.cols()) return false;
  for (Index i = 0; i < m.rows(); ++i) {
    if (m(i, i) != 1) return false;
  }
  const Dense source = packed_either_way(m);
  return std::count(source.data(), source.data() + m.size(), 0.0) == m.size() - m.rows();
}

bool is_within(const Dense& m, const Dense& bounds) {
  return is_zero(
      combined(m, bounds, [](double x, double bound) { return std::abs(x) <= bound ? 0.0 : 1.0; }));
}

void require_finite(std::initializer_list<Dense> parts) {
  for (const Dense& part : parts) {
    if (!is_finite(part)) {
      throw AccuracyError("an intermediate matrix overflowed; rescale the problem");
    }
  }
}

}  // namespace obsfilt
