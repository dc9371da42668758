#include "design/minimal.hpp"

#include <cmath>

#include "dense/graphs.hpp"
#include "runtime/design_tolerances.hpp"
#include "structure/detectability.hpp"

namespace obsfilt::design {
namespace {

// The staircases of a longer observer would cost many times its design.
constexpr Index kLargestOrder = 300;

// From (y, u, x0) to the estimate, without the direct terms.
DenseSystem system_of(const Observer& o) {
  const Dense inputs = hstack({o.by, o.bu, o.initial_map});
  return {o.a, inputs, o.c, zeros(o.c.rows(), inputs.cols()), o.discrete};
}

Observer with_system(Observer o, const DenseSystem& s) {
  const Span y{0, o.by.cols()}, u = y.next(o.bu.cols());
  o.a = s.a;
  o.by = s.b.cols(y);
  o.bu = s.b.cols(u);
  o.initial_map = s.b.beyond(u.end());
  o.c = s.c;
  return o;
}

DenseSystem dual_of(const DenseSystem& s) { return {s.a.t(), s.c.t(), s.b.t(), s.d.t()}; }

// Only what cancels is cleared: a stiff plant gives an observer real entries of any size.
Dense reduced_rows(const Elimination& quotient, const Dense& rows) {
  const Dense left = quotient.applied_to(rows), terms = abs(take_rows(rows, quotient.rest));
  for (Index j = 0; j < left.cols(); ++j) {
    for (Index i = 0; i < left.rows(); ++i) {
      if (std::abs(left(i, j)) <= tolerances::kEntrywise * terms(i, j)) left(i, j) = 0;
    }
  }
  return left;
}

DenseSystem observable_part(const DenseSystem& s, RankRule& rule, double size) {
  const Dense hidden = unobservable(s.a, s.c, rule, size).inside;
  if (hidden.cols() == 0) return s;
  const Elimination quotient = eliminate(hidden, s.a, s.c);
  return {take_cols(reduced_rows(quotient, s.a), quotient.rest), reduced_rows(quotient, s.b),
          take_cols(s.c, quotient.rest), s.d};
}

}  // namespace

Observer without_idle_states(const Observer& observer) {
  const DenseSystem s = system_of(observer);
  Chosen needed = seen_states(s.a, s.c);
  const Chosen moved = reached_from(s.a, nonzero_rows(s.b));
  for (std::size_t i = 0; i < needed.size(); ++i) needed[i] = needed[i] && moved[i];
  if (all_of(needed)) return observer;
  const Indices kept = indices_where(needed);
  return with_system(observer, {take_rows(take_cols(s.a, kept), kept), take_rows(s.b, kept),
                                take_cols(s.c, kept), s.d});
}

std::optional<Observer> minimal_realization(const Observer& observer) {
  if (observer.a.rows() > kLargestOrder) return std::nullopt;
  const Balanced even = balance(system_of(observer));
  RankRule rule;
  DenseSystem s = observable_part(even, rule, even.size);
  s = dual_of(observable_part(dual_of(s), rule, even.size));
  // Each state adds its rounding to the staircase; a larger coupling may be real.
  const Index order = observer.a.rows();
  if (s.a.rows() == order || rule.neglected > order * tolerances::kRounding) return std::nullopt;
  return with_system(observer, {s.a, s.b / even.inputs.t(), s.c % even.outputs, s.d});
}

}  // namespace obsfilt::design
