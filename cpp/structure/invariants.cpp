#include "structure/invariants.hpp"

#include "dense/convert.hpp"
#include "subspaces/output_nulling.hpp"

namespace obsfilt {
namespace {

Subspace to_subspace(const subspaces::Split& split) {
  const Dense basis = to_dense(split.basis);
  return {basis.left(split.dim), basis.beyond(split.dim)};
}

}  // namespace

OutputNulling output_nulling(const DenseSystem& s, RankRule& rule, double size) {
  const Dense table = hstack({vstack({s.a, s.c}), vstack({s.b, s.d})}) / (size != 0 ? size : 1);
  require_finite({table});
  const auto found =
      subspaces::output_nulling({to_matrix(table), s.a.rows(), s.a.rows()}, rule.tol);
  rule.margin = std::min({rule.margin, found.rule.kept_margin, found.rule.dropped_margin});
  rule.neglected = std::max(rule.neglected, rule.tol / found.rule.dropped_margin);
  const Subspace states = to_subspace(found.split);
  return {states, borrow(found.feedback) * states.inside.t(), to_subspace(found.inputs),
          found.steps};
}

InputContaining input_containing(const DenseSystem& s, RankRule& rule, double size) {
  const OutputNulling dual = output_nulling({s.a.t(), s.c.t(), s.b.t(), s.d.t()}, rule, size);
  return {{dual.outside, dual.inside}, dual.friend_gain.t(), dual.free_inputs};
}

Subspace unobservable(const Dense& a, const Dense& c, RankRule& rule, double size) {
  return output_nulling({a, a.left(0), c, c.left(0)}, rule, size);
}

}  // namespace obsfilt
