// The bounded real lemma: a system is stable, with a gain below 1, if some x > 0 makes m > 0, where
//
//   discrete:    m = diag(x, I) - [a; c] x [a; c]' - [b; d] [b; d]',
//   continuous:  m = diag(0, I) - [a; c] x [I; 0]' - [I; 0] x [a; c]' - [b; d] [b; d]'.
//
// Doubling proposes x: it solves the Riccati equation that makes m singular, for a little more
// noise than the system has. Nothing rests on its accuracy. The proof is a Cholesky factorization
// of m, less a diagonal that exceeds the rounding in m. That margin is ours: if the errors are
// below e, entry by entry, then any weights w > 0 bound them by diag(sum_j e(i, j) w(j) / w(i)).
#include <algorithm>
#include <cmath>
#include <optional>

#include "dense/decompositions.hpp"
#include "equations/norms.hpp"
#include "equations/riccati_doubling.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/powers_of_two.hpp"
#include "scaling/states.hpp"

namespace obsfilt {
namespace {

class BoundedRealLemma {
 public:
  BoundedRealLemma(const System& system, double gamma)
      : system_(system),
        n_(system.a.rows()),
        p_(system.c.rows()),
        dynamics_(n_ + p_, n_),
        noise_(n_ + p_, n_ + p_) {
    dynamics_.topRows(n_) = system.a;
    dynamics_.bottomRows(p_) = system.c / gamma;
    Matrix inputs(n_ + p_, system.b.cols());
    inputs.topRows(n_) = system.b;
    inputs.bottomRows(p_) = system.d / gamma;
    symmetric_gemm(1, inputs, Op::kPlain, inputs, Op::kTransposed, 0, noise_);
    rounding_ = kEpsilon * std::sqrt(2.0 * n_ + p_ + inputs.cols());
  }

  bool holds_for(const Matrix& x) const {
    if (!(x.diagonal().array() > tolerances::kLeastProvedVariance).all()) return false;
    Matrix factor = x, m = -noise_;
    factor.diagonal() *= 1 - rounding_ * n_;
    if (!cholesky(factor)) return false;
    const Matrix product = times(dynamics_, x);
    if (system_.discrete) {
      symmetric_gemm(-1, product, Op::kPlain, dynamics_, Op::kTransposed, 1, m);
      m.topLeftCorner(n_, n_) += x;
    } else {
      m.leftCols(n_) -= product;
      m.topRows(n_) -= product.transpose();
    }
    m.diagonal().tail(p_).array() += 1;
    m.diagonal() -= margins(x);
    return cholesky(m);
  }

  // The diagonal that exceeds the rounding in m, and in its factorization.
  Vector margins(const Matrix& x) const {
    Vector deviations = Vector::Zero(n_ + p_), reach = deviations, terms = noise_.diagonal();
    deviations.head(n_) = x.diagonal().cwiseAbs().cwiseSqrt();
    for (Index j = 0; j < n_; ++j) reach += deviations[j] * dynamics_.col(j).cwiseAbs();
    terms.tail(p_).array() += 1;
    if (system_.discrete) {
      return rounding_ * (n_ + p_) * (terms + reach.cwiseAbs2() + deviations.cwiseAbs2());
    }
    terms += 2 * reach.cwiseProduct(deviations);
    const Vector roots = terms.cwiseSqrt(), weights = roots.cwiseInverse();
    const Vector crossed = reach * deviations.dot(weights) + deviations * reach.dot(weights);
    return rounding_ * ((n_ + p_) * terms + roots.cwiseProduct(crossed));
  }

  // The x for this much more noise on each state; nothing if doubling finds none.
  std::optional<Matrix> propose(const Vector& padding) const {
    if (n_ == 0) return Matrix();
    const Vector scales = balancing_scales();
    Vector inverses = Vector::Ones(n_ + p_);
    inverses.head(n_) = scales.cwiseInverse();
    Matrix noise = (1 + tolerances::kStrictness) * noise_;
    noise.diagonal().head(n_) += padding;
    noise.diagonal().tail(p_).array() -= 1 - tolerances::kStrictness;
    noise = inverses.asDiagonal() * noise * inverses.asDiagonal();
    const Matrix dual = (inverses.asDiagonal() * dynamics_ * scales.asDiagonal()).transpose();
    const Attempt attempt =
        attempt_rising_doubling({system_.discrete ? Time::kDiscrete : Time::kContinuous,
                                 dual.leftCols(n_), dual.rightCols(p_), noise.topLeftCorner(n_, n_),
                                 noise.bottomRightCorner(p_, p_), noise.topRightCorner(n_, p_)});
    if (attempt.progress != Progress::kConverged) return std::nullopt;
    return Matrix(scales.asDiagonal() * attempt.x * scales.asDiagonal());
  }

 private:
  // Their common factor trades b against c, and so brings x near 1.
  Vector balancing_scales() const {
    const Vector scales = state_scales(system_);
    double driven = 0, seen = 0;
    for (Index i = 0; i < n_; ++i) {
      driven = std::max(driven, std::sqrt(noise_(i, i)) / scales[i]);
      seen = std::max(seen, largest_entry(dynamics_.col(i).tail(p_)) * scales[i]);
    }
    return scales * power_of_two(std::sqrt(driven / seen));
  }

  const System& system_;
  const Index n_, p_;
  // [a; c] and [b; d] [b; d]', with the outputs divided by gamma.
  Matrix dynamics_, noise_;
  // The relative error of a sum of products, which grows as the root of their number.
  double rounding_;
};

}  // namespace

bool proves_gain_below(const System& system, double gamma, const Matrix& guess) {
  if (!(gamma > 0 && gamma < kInfinity)) return false;
  const Index n = system.a.rows();
  const BoundedRealLemma lemma(system, gamma);
  std::optional<Matrix> x = guess.size() > 0 ? guess : lemma.propose(Vector::Zero(n));
  if (!x) return false;
  symmetrize(*x);
  if (lemma.holds_for(*x)) return true;
  // The margins that the noise must cover are known only once the size of x is.
  x = lemma.propose(tolerances::kPadding * lemma.margins(*x).head(n));
  return x && lemma.holds_for(*x);
}

}  // namespace obsfilt
