// The invariant subspaces that the staircase gives, for balanced systems or blocks cut from them.
//
// V* is the limit of the standard recursion of geometric control, from the whole state space:
//
//   V(k+1) = {x : A x + B u in V(k) and C x + D u = 0 for some u}.
//
// S* is the complement of V* for (A', C', B', D'), and without inputs V* is the unobservable
// subspace. `size` is that of the parent matrix.
#pragma once

#include "structure/rank_rule.hpp"

namespace obsfilt {

// Orthonormal columns that span a subspace, and others that span its complement.
struct Subspace {
  Dense inside, outside;

  Index dim() const { return inside.cols(); }
};

// V*, the states from which some input holds the output at zero.
struct OutputNulling : Subspace {
  // The least F with (A + B F) V* in V* and (C + D F) V* = 0.
  Dense friend_gain;
  // The inputs u that are left free: B u is in V* and D u = 0.
  Subspace free_inputs;
  // The number of steps in which the recursion for V* shrinks.
  Index steps;
};

// S*, the states that the input can reach before the output shows it.
struct InputContaining : Subspace {
  // The least G with (A + G C) S* in S* and im (B + G D) in S*.
  Dense injection;
  // The combinations h of outputs that are blind to both: h' C S* = 0 and h' D = 0.
  Subspace clean_outputs;
};

OutputNulling output_nulling(const DenseSystem& system, RankRule& rule, double size);
InputContaining input_containing(const DenseSystem& system, RankRule& rule, double size);
Subspace unobservable(const Dense& a, const Dense& c, RankRule& rule, double size);

}  // namespace obsfilt
