#include "scaling/hamiltonian.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "scaling/powers_of_two.hpp"

namespace obsfilt {
namespace {

constexpr int kMostHamiltonianSweeps = 40;
constexpr int kCommonSweeps = 3;
constexpr double kLargestHamiltonianScale = 0x1p400;
// The least feed of a state, as a fraction of its own rate.
constexpr double kLeastFeed = 0.125;

// The entries that scaling one state by t multiplies by t, 1 / t, t^2 and 1 / t^2.
struct Couplings {
  double column, row, h, g;

  double total(double t) const { return column * t + row / t + (h * t * t + g / (t * t)) / 2; }

  // The scale at which the state's feed, or its drain, is about `size`.
  double feeding(double size) const {
    return 1 / power_of_two(std::max(column / size, std::sqrt(h / size)));
  }
  double draining(double size) const {
    return power_of_two(std::max(row / size, std::sqrt(g / size)));
  }

  double best_scale(double own_rate, double typical_rate, bool fed, bool drained) const {
    // A state that is coupled one way only could shrink for ever.
    const double rate = own_rate > 0 ? own_rate : typical_rate;
    if (row + g == 0) return feeding(rate);
    if (column + h == 0) return draining(rate);
    double t = 1;
    while (t < kLargestHamiltonianScale && total(2 * t) < 0.95 * total(t)) t *= 2;
    while (t > 1 / kLargestHamiltonianScale && total(t / 2) < 0.95 * total(t)) t /= 2;
    const double least = kLeastFeed * own_rate;
    if (fed) return column * t + h * t * t < least / 2 ? std::max(t, feeding(least)) : t;
    return drained && row / t + g / (t * t) < least / 2 ? std::min(t, draining(least)) : t;
  }
};

// The states to which a chain of nonzero entries, from row to column, leads from a source.
std::vector<bool> reached(const Matrix& sizes, const Vector& sources) {
  std::vector<bool> found(sources.size());
  std::vector<Index> queue;
  const auto visit = [&](Index i, double link) {
    if (link == 0 || found[i]) return;
    found[i] = true;
    queue.push_back(i);
  };
  for (Index i = 0; i < sources.size(); ++i) visit(i, sources[i]);
  for (std::size_t next = 0; next < queue.size() && queue.size() < found.size(); ++next) {
    for (Index i = 0; i < sources.size(); ++i) visit(i, sizes(queue[next], i));
  }
  return found;
}

// A size for the entries that no scaling of the states changes.
double typical_rate(const Matrix& sizes, const Vector& g, const Vector& h) {
  const double rate =
      std::sqrt((sizes.cwiseProduct(sizes.transpose()).sum() + g.dot(h)) / g.size());
  return std::isnormal(rate) ? rate : 1;
}

}  // namespace

Vector hamiltonian_scales(const ConstRef& a, Vector g, Vector h) {
  const Index n = a.rows();
  Matrix sizes = a.cwiseAbs();
  const double rate = typical_rate(sizes, g, h);
  sizes.diagonal().setZero();
  const std::vector<bool> fed = reached(sizes, h), drained = reached(sizes.transpose(), g);
  Vector scales = Vector::Ones(n);
  const auto rescale = [&](Index i, double t) {
    scales[i] *= t;
    g[i] = g[i] / t / t;
    h[i] = h[i] * t * t;
  };
  bool moved = n > 0;
  for (int sweep = 0; moved && sweep < kMostHamiltonianSweeps; ++sweep) {
    // Single states cannot trade g against h, as a holds them together.
    if (sweep < kCommonSweeps) {
      const double common =
          Couplings{0, 0, h.maxCoeff(), g.maxCoeff()}.best_scale(rate, rate, true, true);
      for (Index i = 0; i < n; ++i) rescale(i, common);
    }
    moved = false;
    for (Index i = 0; i < n; ++i) {
      const Couplings couplings{sizes.col(i).sum(), sizes.row(i).sum(), h[i], g[i]};
      const double t = std::clamp(couplings.best_scale(std::abs(a(i, i)), rate, fed[i], drained[i]),
                                  1 / kLargestHamiltonianScale / scales[i],
                                  kLargestHamiltonianScale / scales[i]);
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
