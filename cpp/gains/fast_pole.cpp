#include "gains/fast_pole.hpp"

#include <algorithm>
#include <cmath>

#include "dense/decompositions.hpp"
#include "scaling/powers_of_two.hpp"

namespace obsfilt {
namespace {

// Keeps the gain at infinite frequency just under gamma.
constexpr double kLargestShare = 1 - 1e-6;

}  // namespace

double rounding_magnification(const RegularProblem& k, const Gains& gains) {
  const Lu loop(k.a - times(gains.l, k.c));
  const Matrix z = k.z - times(gains.j, k.c);
  const Matrix at_rest = loop.solve(z.transpose(), Op::kTransposed).transpose().cwiseAbs();
  const Matrix l = gains.l.cwiseAbs(), c = k.c.cwiseAbs();
  const Matrix terms = times(times(at_rest, l), c);
  return terms.allFinite() ? largest_entry(terms) / largest_entry(k.z) : kInfinity;
}

Gains without_fast_pole(const RegularProblem& k, const Gains& kalman, Gains central, double gamma) {
  const RegularProblem error = under_gains(k, central.l, central.j);
  const Matrix growth = central.l - kalman.l, driven = times(growth, k.d);
  Index state = 0;
  double most = 0;
  for (Index i = 0; i < growth.rows(); ++i) {
    const double grown = kalman.p(i, i) > 0 ? driven.row(i).squaredNorm() / kalman.p(i, i) : 0;
    if (grown > most) most = grown, state = i;
  }
  const Matrix w = times_transpose(central.p, error.z) + times_transpose(k.b, error.zw);
  Matrix s = -times_transpose(error.zw, error.zw);
  s.diagonal().array() += gamma * gamma;
  const Matrix h = w.row(state).transpose(), u = Lu(std::move(s)).solve(h);
  const double length = std::sqrt(h.cwiseProduct(u).sum());
  if (!(most > 0 && length > 0)) return central;
  const double longer = std::max(length, driven.row(state).norm() / kLargestShare);
  const Matrix g = growth.row(state) / (length * longer);
  central.l -= times(times(w, u), g);
  central.j += times(h, g);
  return central;
}

}  // namespace obsfilt
