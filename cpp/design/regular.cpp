#include "design/regular.hpp"

#include "dense/algebra.hpp"
#include "structure/rank_rule.hpp"

namespace obsfilt::design {

bool has_independent_noises(const Dense& dw) {
  const Index sensors = dw.rows();
  if (sensors == 0 || sensors > dw.cols()) return false;
  const Dense rows = dw / row_largest(dw);
  if (!is_finite(rows)) return false;
  // A Cholesky factor settles all but the close cases, for less than the singular values cost.
  constexpr double kClear = 100 * tolerances::kIndependentNoise;
  return cholesky_factor(shifted(rows * rows.t(), -kClear * kClear)) ||
         RankRule(tolerances::kIndependentNoise).rank(singular_values(rows), 1) == sensors;
}

bool has_independent_innovations(const Plant& plant) {
  const Dense seen = plant.c * plant.w.to_x, terms = abs(plant.c) * abs(plant.w.to_x);
  const Dense rows = hstack({seen, plant.w.to_y});
  return is_within(row_largest(terms) * tolerances::kIndependentNoise, row_largest(rows)) &&
         has_independent_noises(rows);
}

LaggedProblem regular_problem(const Plant& p, Index delay, bool feedthrough) {
  return {{p.a, p.w.to_x, p.c, p.w.to_y, p.discrete}, p.cz, p.w.to_z, feedthrough, delay};
}

Observer regular_observer(const Plant& p, const FilterGains& gains, Index delay) {
  // What u would add to the error, if it were a noise, is what the observer has to cancel.
  const LaggedProblem by_u{{p.a, p.u.to_x, p.c, p.u.to_y, p.discrete}, p.cz, p.u.to_z, true, delay};
  const DenseSystem s = by_u.error_system(gains);
  return {s.a, gains.l, s.c, s.b, gains.j, s.d, eye(s.a.rows(), p.a.rows()), p.discrete, delay};
}

KalmanGains kalman_gains(const Plant& plant, const Dense& l, const Dense& p) {
  if (!plant.discrete) return {l, l, p, p};
  const Dense seen = plant.c * p, r = plant.w.to_y * plant.w.to_y.t();
  const Dense innovation = seen * plant.c.t() + r, scales = sqrt(innovation.diagonal());
  const Dense k = (solve(innovation / scales / scales.t(), seen / scales) / scales).t();
  // Joseph's form, which stays accurate where a sensor removes nearly all of the variance.
  const Dense filtered = p - k * seen;
  filtered.add((k * r - filtered * plant.c.t()) * k.t());
  return {l, k, p, symmetrized(filtered)};
}

}  // namespace obsfilt::design
