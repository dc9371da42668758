// The derivatives are ours. Let R be the inverse of M's Cholesky factor, and let a_i, q_i and o_i
// be the columns of R [I; 0], R Q and R [0; I]. With H = G Gamma2 + G1, let u_j and v_j be those of
// R (Q X G' + V H') and R V G2'. Then D = R dM R' is the sum of a matrix and its transpose:
//
//   -a_i u_j' - q_i v_j'  for Z(i, j),    a_k a_l' - q_k q_l'  for X(k, l) and X(l, k),
//
// and half the sum of o_i o_i' for t. The first derivative of -log det M is -tr D, and the second
// is
//
//   |D|^2 + 2 tr(a dN X dN' a') + 2 |R dV|^2   +   4 tr(a dN (dGamma2 V' R' + dX q')).
//
// The first three terms are convex. The last gets less weight where the whole is not.
#include "search/central_path.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <optional>

#include "dense/algebra.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt {
namespace {

constexpr int kMostSteps = 1500;
// The barrier knows nothing of the radius, so a path that keeps meeting it leads nowhere.
constexpr int kMostRefusals = 60;
constexpr int kMostHalvings = 30;
constexpr double kDecrease = 0.1;
// Once the squared Newton decrement is below the first, mu is multiplied by the second.
constexpr double kCentered = 0.5;
constexpr double kCut = 0.2;
// The path ends with t this near its limit. The Hessian's condition is the inverse square of that.
constexpr double kFinalGap = 1e-7;
// Rounding may end it first, which does no harm from here on.
constexpr double kSufficientGap = 2e-6;
// After so many steps at one mu, the path is creeping along a curved boundary, and mu is raised.
constexpr int kFirstPatience = 10;
// The term that is not convex is divided by 1 + damping. The ridge covers the others' rounding.
constexpr double kLeastDamping = 1e-6, kMostDamping = 1e8;
constexpr double kRidge = 16 * kEpsilon;

struct Sample {
  PathPoint point;
  Dense n, gamma2, q, v, factor;
  double log_det;
};

std::optional<Sample> sample(const ErrorClass& e, const PathPoint& p) {
  const Dense n = e.f + p.z * e.g, gamma2 = e.f2 + p.z * e.g2, q = vstack({n, e.w});
  const Dense v = vstack({n * gamma2 + e.f1 + p.z * e.g1, e.w * gamma2});
  const auto factor =
      cholesky_factor(block_diagonal(p.x, identity(n.rows()) * p.t) - q * p.x * q.t() - v * v.t());
  if (!factor) return std::nullopt;
  double log_det = 0;
  for (Index i = 0; i < factor->rows(); ++i) log_det += 2 * std::log((*factor)(i, i));
  return Sample{p, n, gamma2, q, v, *factor, log_det};
}

// The unknowns are Z by rows, the lower triangle of X by rows, and t.
struct Unknowns {
  Index rows, columns;

  Index z(Index i, Index j) const { return i * columns + j; }
  Index x(Index k, Index l) const { return rows * columns + k * (k + 1) / 2 + l; }
  Index t() const { return x(rows, 0); }

  template <class Visit>
  void for_z(const Visit& visit) const {
    for (Index i = 0; i < rows; ++i) {
      for (Index j = 0; j < columns; ++j) visit(i, j);
    }
  }

  template <class Visit>
  void for_x(const Visit& visit) const {
    for (Index k = 0; k < rows; ++k) {
      for (Index l = 0; l <= k; ++l) visit(k, l);
    }
  }

  PathPoint moved(const PathPoint& from, const Dense& step) const {
    const PathPoint to{from.z.copy(), from.x.copy(), from.t + step[t()]};
    for_z([&](Index i, Index j) { to.z(i, j) += step[z(i, j)]; });
    for_x([&](Index k, Index l) {
      to.x(k, l) += step[x(k, l)];
      to.x(l, k) += step[x(k, l)];
    });
    return to;
  }
};

// Adds sign (x y' + y x') to a symmetric matrix that is kept as a vector of the same norm: its
// diagonal, and then sqrt(2) times what lies below. All three are packed.
void add_symmetric(double sign, const double* x, const double* y, Index order, double* target) {
  for (Index i = 0; i < order; ++i) *target++ += 2 * sign * x[i] * y[i];
  for (Index j = 0; j < order; ++j) {
    for (Index i = j + 1; i < order; ++i) {
      *target++ += std::numbers::sqrt2 * sign * (x[i] * y[j] + y[i] * x[j]);
    }
  }
}

// Of -log det M. Its Hessian is convex + rest.
struct Derivatives {
  Dense gradient, convex, rest;
};

Derivatives derivatives(const ErrorClass& e, const Unknowns& at, const Sample& s) {
  const Index r = at.rows, count = at.t() + 1;
  const Dense root = inverse(s.factor), a = root.left(r), o = root.beyond(r), q = root * s.q;
  const Dense h = e.g * s.gamma2 + e.g1, noise = root * s.v, xg = s.point.x * e.g.t();
  const Dense u = q * xg + noise * h.t(), v = noise * e.g2.t();

  const Dense slopes = zeros(r * (2 * r + 1), count);
  const auto add = [&](Index unknown, double sign, const double& x, const double& y) {
    add_symmetric(sign, &x, &y, 2 * r, &slopes(0, unknown));
  };
  at.for_z([&](Index i, Index j) {
    add(at.z(i, j), -1, a(0, i), u(0, j));
    add(at.z(i, j), -1, q(0, i), v(0, j));
  });
  at.for_x([&](Index k, Index l) {
    add(at.x(k, l), 1, a(0, k), a(0, l));
    add(at.x(k, l), -1, q(0, k), q(0, l));
  });
  for (Index i = 0; i < r; ++i) add(at.t(), 0.5, o(0, i), o(0, i));

  const Dense convex = slopes.t() * slopes, half = zeros(count, count);
  const Dense aa = a.t() * a, aq = a.t() * q, qq = q.t() * q, av = a.t() * v;
  const Dense hh = e.g * xg + h * h.t(), hg = h * e.g2.t(), gg = e.g2 * e.g2.t();
  at.for_z([&](Index i, Index j) {
    at.for_z([&](Index k, Index l) {
      convex(at.z(k, l), at.z(i, j)) += 2 * (aa(i, k) * hh(j, l) + aq(i, k) * hg(j, l) +
                                             aq(k, i) * hg(l, j) + qq(i, k) * gg(j, l));
      half(at.z(k, l), at.z(i, j)) = 2 * e.g(j, k) * av(i, l);
    });
    at.for_x([&](Index k, Index l) {
      half(at.x(k, l), at.z(i, j)) = 2 * (e.g(j, k) * aq(i, l) + e.g(j, l) * aq(i, k));
    });
  });
  return {-row_sums(slopes.top(2 * r).t()), convex, half + half.t()};
}

// inv(Hessian) right, with the least damping that makes the Hessian positive definite. The search
// for it begins a little below the last one.
std::optional<Dense> solve_damped(const Derivatives& d, const Dense& right, double& damping) {
  const Dense scales = sqrt(positive_or(d.convex.diagonal(), 1)), squares = scales * scales.t();
  const Dense convex = shifted(d.convex / squares, kRidge), rest = d.rest / squares;
  damping = damping > 50 * kLeastDamping ? damping / 100 : 0;
  for (; damping <= kMostDamping; damping = std::max(10 * damping, kLeastDamping)) {
    const auto factor = cholesky_factor(convex + rest / (1 + damping));
    if (!factor) continue;
    const Dense &l = *factor, x = right / scales;
    for (Index c = 0; c < x.cols(); ++c) {
      for (Index j = 0; j < l.rows(); ++j) {
        const double entry = x(j, c) /= l(j, j);
        for (Index i = j + 1; i < l.rows(); ++i) x(i, c) -= l(i, j) * entry;
      }
      for (Index j = l.rows() - 1; j >= 0; --j) {
        for (Index i = j + 1; i < l.rows(); ++i) x(j, c) -= l(i, j) * x(i, c);
        x(j, c) /= l(j, j);
      }
    }
    return x / scales;
  }
  return std::nullopt;
}

class PathFollower {
 public:
  PathFollower(const ErrorClass& errors, const Sample& start, const PathOptions& options)
      : errors_(errors),
        options_(options),
        at_{errors.f.rows(), errors.g.rows()},
        here_(start),
        gap_(options.gap) {}

  PathEnd run() {
    const Dense along_t = eye(at_.t() + 1, 1, -at_.t());
    double damping = 0;
    int patience = kFirstPatience, at_this_mu = 0;
    for (int steps = 0; steps < kMostSteps && refusals_ < kMostRefusals; ++steps) {
      poll_interrupt();
      if (++at_this_mu > patience && gap_ < kCut * here_.point.t) {
        gap_ /= kCut;
        patience += kFirstPatience / 2;
        at_this_mu = 0;
      }
      if (std::sqrt(here_.point.t) <= options_.target) return {here_.point.z, true};
      const Derivatives d = derivatives(errors_, at_, here_);
      const auto solved = solve_damped(d, hstack({d.gradient, along_t}), damping);
      if (!solved) break;
      Dense step;
      double decrement = 0;
      for (;; gap_ *= kCut, at_this_mu = 0) {
        step = -(solved->col(0) + solved->col(1) / mu());
        decrement = -sum(step % d.gradient) - step[at_.t()] / mu();
        if (!(decrement <= kCentered)) break;
        if (gap_ <= kFinalGap * here_.point.t) return {here_.point.z, true};
      }
      if (!advance(step, decrement)) break;
    }
    return {here_.point.z, gap_ <= kSufficientGap * here_.point.t};
  }

 private:
  // On the path, t is above its limit by about mu for each row of M.
  double mu() const { return gap_ / (2 * at_.rows); }

  bool advance(const Dense& step, double decrement) {
    for (int halvings = 0; halvings < kMostHalvings; ++halvings) {
      const double length = std::ldexp(1.0, -halvings);
      const auto next = sample(errors_, at_.moved(here_.point, step * length));
      if (!next) continue;
      const double fall = next->log_det - here_.log_det - length * step[at_.t()] / mu();
      if (!(fall > kDecrease * length * decrement)) continue;
      if (spectral_radius(next->n) <= options_.radius) {
        here_ = *next;
        return true;
      }
      ++refusals_;
    }
    return false;
  }

  const ErrorClass& errors_;
  const PathOptions options_;
  const Unknowns at_;
  Sample here_;
  double gap_;
  int refusals_ = 0;
};

}  // namespace

PathEnd follow_central_path(const ErrorClass& errors, const PathPoint& start,
                            const PathOptions& options) {
  const auto first = sample(errors, start);
  return first ? PathFollower(errors, *first, options).run() : PathEnd{start.z, false};
}

}  // namespace obsfilt
