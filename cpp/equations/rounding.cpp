#include "equations/rounding.hpp"

#include <algorithm>

#include "dense/lapack.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt {

double stability_margin(Time time, Complex mode) {
  return time == Time::kDiscrete ? 1 - std::abs(mode) : -mode.real();
}

Complex nearest_boundary_point(Time time, Complex mode) {
  if (time == Time::kContinuous) return {0, mode.imag()};
  return mode == 0.0 ? 1.0 : mode / std::abs(mode);
}

// The derivative of log det with respect to entry (i, j) is entry (j, i) of the inverse.
double distance_to_eigenvalue(const Matrix& m, const Matrix& n, const Matrix& sizes, Complex z) {
  poll_interrupt();
  const int order = m.rows(), work_size = 32 * order;
  std::vector<Complex> inverse(m.size()), work(work_size);
  for (Index j = 0; j < order; ++j) {
    for (Index i = 0; i < order; ++i) {
      inverse[j + i * order] = m(i, j) - z * (n.size() > 0 ? n(i, j) : i == j);
    }
  }
  static const lapack::Routine zgetrf("zgetrf"), zgetri("zgetri");
  std::vector<int> pivots(order);
  int info = 0;
  zgetrf(&order, &order, inverse.data(), &order, pivots.data(), &info);
  if (info != 0) return 0;
  zgetri(&order, inverse.data(), &order, pivots.data(), work.data(), &work_size, &info);
  double condition = 0;
  for (Index i = 0; i < sizes.size(); ++i) condition += std::abs(inverse[i]) * sizes(i);
  return std::isnan(condition) ? 0 : 1 / condition;
}

std::vector<Index> test_likeliest(const ComplexVector& points, const Vector& gaps,
                                  const std::function<bool(Complex)>& test) {
  constexpr int kMostTests = 6;
  const auto folded = [&](Index i) {
    return Complex(points[i].real(), std::abs(points[i].imag()));
  };
  std::vector<Index> passed;
  std::vector<double> untested(gaps.begin(), gaps.end());
  for (int count = 0; count < kMostTests && !untested.empty(); ++count) {
    const Index best = std::min_element(untested.begin(), untested.end()) - untested.begin();
    if (!(untested[best] < kInfinity)) break;
    if (test(points[best])) passed.push_back(best);
    for (Index i = 0; i < points.size(); ++i) {
      if (!(std::abs(folded(i) - folded(best)) > gaps[i])) untested[i] = kInfinity;
    }
  }
  return passed;
}

Matrix rates(Time time, Matrix a) {
  if (time == Time::kDiscrete) a.diagonal().array() -= 1;
  return a;
}

Change measure_change(const Matrix& correction, const Matrix& x, const Vector& floors,
                      const Vector& units) {
  if (!correction.allFinite() || !x.allFinite()) return {kInfinity, kInfinity};
  const Index n = x.rows();
  Change change{0, 0};
  for (const Vector& scales : {Vector(Vector::Ones(n)), units}) {
    const auto at = [&](const Matrix& m, Index i, Index j) {
      return std::abs(m(i, j)) * scales[i] * scales[j];
    };
    double size = std::numeric_limits<double>::min();
    Vector roots(n);
    for (Index j = 0; j < n; ++j) {
      roots[j] = at(x, j, j) + floors[j] * scales[j] * scales[j];
      size = std::max(size, roots[j]);
      for (Index i = 0; i < n; ++i) size = std::max(size, at(x, i, j));
    }
    for (double& root : roots) root = std::sqrt(root + kEpsilon * size);
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) {
        const double moved = at(correction, i, j),
                     entry = std::max(roots[i] * roots[j], at(x, i, j));
        change.overall = std::max(change.overall, moved / size);
        change.entrywise = std::max(change.entrywise, moved / entry);
      }
    }
  }
  return change;
}

}  // namespace obsfilt
