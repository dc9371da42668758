// LAPACK reduces the matrix to a real tridiagonal t of order n. Laguerre's iteration then falls
// from Gershgorin's bound to the largest root of p(x) = det(x I - t), cubically if that is simple:
//
//   x <- x - n / (g + sqrt((n - 1) (n h - g^2))),   g = p' / p,   h = -g'.
//
// p is the product of the pivots d(i) = x - t(i, i) - t(i, i - 1)^2 / d(i - 1), which are all
// positive above that root.
#include "equations/largest_eigenvalue.hpp"

#include <algorithm>
#include <cmath>
#include <complex>

#include "dense/lapack.hpp"
#include "scaling/powers_of_two.hpp"

namespace obsfilt {
namespace {

// Enough for a root of any multiplicity in matrices of any practical order.
constexpr int kMostSteps = 2000;
// Up to this order LAPACK's blocked reduction does not pay.
constexpr int kLargestUnblocked = 128;

// Row i holds `couplings[i]` before the diagonal, and `couplings[i + 1]` after it.
double largest_root(const Vector& diagonal, const Vector& couplings) {
  const Index n = diagonal.size();
  double x = 0;
  for (Index i = 0; i < n; ++i) {
    x = std::max(x, diagonal[i] + std::abs(couplings[i]) + std::abs(couplings[i + 1]));
  }
  for (int count = 0; count < kMostSteps && x > 0; ++count) {
    // 1 / d, d' / d and d'' / d.
    double inverse = 0, slope = 0, bend = 0, g = 0, h = 0;
    for (Index i = 0; i < n; ++i) {
      const double carried = couplings[i] * couplings[i] * inverse;
      const double pivot = x - diagonal[i] - carried;
      if (!(pivot > 0)) return x;
      inverse = 1 / pivot;
      bend = carried * (bend - 2 * slope * slope) * inverse;
      slope = (1 + carried * slope) * inverse;
      g += slope;
      h += slope * slope - bend;
    }
    const double step = n / (g + std::sqrt((n - 1) * std::max(n * h - g * g, 0.0)));
    if (!(step > kEpsilon * x)) break;
    x -= step;
  }
  return std::max(x, 0.0);
}

template <class Entry>
double largest_of(Entry* entries, int n, const lapack::Routine& tridiagonalize) {
  constexpr Index kParts = sizeof(Entry) / sizeof(double);
  Eigen::Map<Matrix> parts(reinterpret_cast<double*>(entries), kParts * n, n);
  for (Index j = 1; j < n; ++j) parts.col(j).head(kParts * j).setZero();
  if (!parts.allFinite()) return kInfinity;
  if (n <= 1) return n == 0 ? 0 : std::max(parts(0, 0), 0.0);
  const double scale = normalizer(largest_entry(parts));
  parts *= scale;
  const int work_size = n <= kLargestUnblocked ? 1 : 32 * n;
  Vector diagonal(n), couplings = Vector::Zero(n + 1), work(kParts * (n + work_size));
  int info = 0;
  tridiagonalize("L", &n, entries, &n, diagonal.data(), couplings.data() + 1, work.data(),
                 work.data() + kParts * n, &work_size, &info);
  return largest_root(diagonal, couplings) / scale;
}

}  // namespace

double largest_eigenvalue(Matrix m) {
  static const lapack::Routine dsytrd("dsytrd");
  return largest_of(m.data(), m.rows(), dsytrd);
}

double largest_eigenvalue(Eigen::MatrixXcd m) {
  static const lapack::Routine zhetrd("zhetrd");
  return largest_of(m.data(), m.rows(), zhetrd);
}

}  // namespace obsfilt
