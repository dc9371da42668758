#include "subspaces/output_nulling.hpp"

#include <utility>

#include "dense/decompositions.hpp"
#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"
#include "subspaces/hidden_modes.hpp"
#include "subspaces/staircase.hpp"

namespace obsfilt::subspaces {
namespace {

// From this order a second staircase costs far less than the Schur form that it may spare.
constexpr Index kLeastStatesToScreen = 32;

struct Candidate {
  Split split;
  Index pinned_inputs;
  RankRule rule;
  // Whether the inputs that are not pinned stay in the subspace, as they do in V*.
  bool complete = true;
};

// Once no further input gets pinned, V* is the unobservable subspace of what the staircase has
// left.
Candidate by_eigenvectors(const Staircase& staircase, double tolerance) {
  Candidate found{staircase.split(), staircase.pinned_inputs(), staircase.rule()};
  const Split hidden = hidden_modes(staircase.remainder(), found.rule);
  auto left = found.split.basis.leftCols(found.split.dim);
  if (hidden.dim > 0) left = times(left, hidden.basis);
  found.split.dim = hidden.dim;
  const auto seen = hidden.basis.rightCols(hidden.basis.cols() - hidden.dim);
  found.complete = transpose_times(seen, staircase.free_inputs()).norm() <= tolerance;
  return found;
}

// Of two complete candidates, one that pins more inputs took rounding for feedthrough. With equally
// many pinned, both hold the output at zero, so the larger is right; of equals, the more accurate.
void keep_better(Candidate& best, Candidate other) {
  if (other.pinned_inputs != best.pinned_inputs) {
    if (other.complete && other.pinned_inputs < best.pinned_inputs) best = std::move(other);
  } else if (other.split.dim > best.split.dim) {
    best = std::move(other);
  } else if (other.split.dim == best.split.dim) {
    const double kept_margin = std::min(best.rule.kept_margin, other.rule.kept_margin);
    if (other.rule.dropped_margin > best.rule.dropped_margin) best = std::move(other);
    best.rule.kept_margin = kept_margin;
  }
}

// Solves [W' B; D] F = -[W' A; C] V, where W spans the complement of V.
void find_feedback(const SystemMatrix& system, Index pinned_inputs, OutputNulling& result) {
  const Index n = system.states, m = system.inputs(), dim = result.split.dim;
  const Matrix& basis = result.split.basis;
  const Index rows = n - dim + system.outputs(), first = dim > 0 ? 0 : n;
  Matrix leaving(rows, n + m - first);
  leaving.topRows(n - dim) =
      transpose_times(basis.rightCols(n - dim), system.table.topRightCorner(n, n + m - first));
  leaving.bottomRows(system.outputs()) =
      system.table.bottomRightCorner(system.outputs(), n + m - first);
  Matrix residual = dim > 0 ? times(leaving.leftCols(n), basis.leftCols(dim)) : Matrix(rows, 0);

  const Svd steering = svd(leaving.rightCols(m), rows < m ? Vectors::kFull : Vectors::kThin);
  const double slack = tolerances::kMostAmplification * result.rule.tolerance;
  const Index rank = std::max<Index>(pinned_inputs, (steering.values.array() > slack).count());
  const Matrix reach = steering.values.head(rank).cwiseInverse().asDiagonal() *
                       transpose_times(steering.u.leftCols(rank), residual);
  result.feedback = -times(steering.v.leftCols(rank), reach);
  result.inputs = {Matrix(m, m), m - rank};
  result.inputs.basis.leftCols(m - rank) = steering.v.rightCols(m - rank);
  result.inputs.basis.rightCols(rank) = steering.v.leftCols(rank);

  gemm(1, leaving.rightCols(m), Op::kPlain, result.feedback, Op::kPlain, 1, residual);
  const double allowed =
      std::max(slack, tolerances::kInvarianceResidual) * (1 + result.feedback.norm());
  if (!(residual.norm() <= allowed) || !result.feedback.allFinite()) {
    throw AccuracyError(
        "an invariant subspace failed its own check: the system is too close to one of another "
        "structure; try another tol");
  }
}

}  // namespace

OutputNulling output_nulling(const SystemMatrix& system, double tolerance) {
  Staircase staircase(system, {tolerance});
  staircase.run();
  Candidate best{staircase.split(), staircase.pinned_inputs(), staircase.rule()};
  const std::vector<Index> doubts = staircase.doubtful_steps();
  for (const Index step : doubts) {
    Staircase paused(system, {tolerance});
    paused.run(step);
    if (doubts.size() == 1 && best.split.dim == 0 && system.states >= kLeastStatesToScreen &&
        paused.pinned_inputs() == best.pinned_inputs) {
      const double visibility = staircase.least_visibility(paused);
      if (visibility > tolerances::kSuspectFactor * tolerance) {
        best.rule.keeps(visibility, tolerance);
        break;
      }
    }
    keep_better(best, by_eigenvectors(paused, tolerance));
  }
  OutputNulling result{std::move(best.split), {}, {}, staircase.steps(), best.rule};
  find_feedback(system, best.pinned_inputs, result);
  return result;
}

}  // namespace obsfilt::subspaces
