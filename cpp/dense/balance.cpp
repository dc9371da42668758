#include "dense/balance.hpp"

#include <algorithm>
#include <cmath>

namespace obsfilt {
namespace {

constexpr int kMostSweeps = 40;
constexpr double kLargestStep = 0x1p100;

// The entries that scaling one state by t multiplies by t, 1 / t, t^2 and 1 / t^2.
struct Couplings {
  double column, row, h, g;

  double total(double t) const { return column * t + row / t + (h * t * t + g / (t * t)) / 2; }

  double best_scale(double rate) const {
    // A state that is coupled one way only could shrink for ever; its couplings are made typical.
    if (row + g == 0) return 1 / power_of_two(std::max(column / rate, std::sqrt(h / rate)));
    if (column + h == 0) return power_of_two(std::max(row / rate, std::sqrt(g / rate)));
    double t = 1;
    while (t < kLargestStep && total(2 * t) < 0.95 * total(t)) t *= 2;
    while (t > 1 / kLargestStep && total(t / 2) < 0.95 * total(t)) t /= 2;
    return t;
  }
};

// A size for the entries that no scaling of the states changes.
double typical_rate(const Matrix& sizes, const Vector& g, const Vector& h) {
  const double rate =
      std::sqrt((sizes.cwiseProduct(sizes.transpose()).sum() + g.dot(h)) / g.size());
  return std::isnormal(rate) ? rate : 1;
}

}  // namespace

double power_of_two(double value) {
  if (!std::isnormal(value)) return 1;
  return std::ldexp(1.0, std::clamp(std::ilogb(value * 1.4), -500, 500));
}

Vector balancing_scales(const ConstRef& a, Vector g, Vector h) {
  const Index n = a.rows();
  Matrix sizes = a.cwiseAbs();
  const double rate = typical_rate(sizes, g, h);
  sizes.diagonal().setZero();
  Vector scales = Vector::Ones(n);
  const auto rescale = [&](Index i, double t) {
    scales[i] *= t;
    g[i] = g[i] / t / t;
    h[i] = h[i] * t * t;
  };
  bool moved = n > 0;
  for (int sweep = 0; moved && sweep < kMostSweeps; ++sweep) {
    // Single states cannot trade g against h, as a holds them together.
    const double common = Couplings{0, 0, h.sum(), g.sum()}.best_scale(rate);
    for (Index i = 0; i < n; ++i) rescale(i, common);
    moved = false;
    for (Index i = 0; i < n; ++i) {
      const double t =
          Couplings{sizes.col(i).sum(), sizes.row(i).sum(), h[i], g[i]}.best_scale(rate);
      if (t == 1) continue;
      sizes.col(i) *= t;
      sizes.row(i) /= t;
      rescale(i, t);
      moved = true;
    }
  }
  return scales;
}

}  // namespace obsfilt
