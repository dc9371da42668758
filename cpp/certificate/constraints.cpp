#include "certificate/constraints.hpp"

#include "dense/algebra.hpp"
#include "equations/measures.hpp"
#include "structure/invariants.hpp"

namespace obsfilt::certificate {
namespace {

DenseSystem inner_factor(const DenseSystem& s) {
  const Dense x = least_output_energy(s);
  Dense weight = s.d.t() * s.d, cross = s.d.t() * s.c;
  if (s.discrete) weight = weight + s.b.t() * x * s.b;
  cross = cross + (s.discrete ? s.b.t() * x * s.a : s.b.t() * x);
  const Dense feedback = -solve(weight, cross);
  const std::optional<Dense> factor = cholesky_factor(weight);
  if (!factor) throw AccuracyError("the noise that the plant's equations allow is singular");
  const Dense whiten = inverse(*factor).t();
  return {s.a + s.b * feedback, s.b * whiten, s.c + s.d * feedback, s.d * whiten, s.discrete};
}

}  // namespace

DenseSystem admissible_noise(const Polynomial& constraints, const Dense& scales, bool discrete,
                             double tol) {
  const Index count = constraints[0].rows(), width = constraints[0].cols();
  // Registers hold w / q, w / q^2 and so on, which turns the polynomial into algebraic rows.
  const Index held = (constraints.size() - 1) * width;
  const Dense e = padded(eye(held, held + width, width), count, 0);
  const Dense a = vstack(
      {eye(held, held + width), hstack(Polynomial(constraints.rbegin(), constraints.rend()))});
  const Solution solved =
      solve_pencil(e, {a, a.left(0), eye(width, held + width), zeros(width, 0)}, tol);
  RankRule rule(tol);
  const Dense moved = unobservable(solved.a.t(), solved.bf.t(), rule, 1).outside;
  return inner_factor({shifted(moved.t() * solved.a * moved, discrete ? 0 : -1),
                       moved.t() * solved.bf, solved.c % scales * moved, solved.df % scales,
                       discrete});
}

}  // namespace obsfilt::certificate
