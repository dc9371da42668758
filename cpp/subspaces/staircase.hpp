// The orthogonal staircase that finds the states from which the output can be held at zero: the
// largest subspace V for which some F gives (A + B F) V in V and (C + D F) V = 0.
//
// Orthogonal changes of the outputs and states bring the system matrix to
//
//   [ A11  A12  B1 ]
//   [ A21  A22  B2 ]   with D1 of full row rank, and C21 of full column rank.
//   [ C11  C12  D1 ]
//   [ C21   0   0  ]
//
// The last rows force x1 = 0, and it stays zero only if A12 x2 + B1 u = 0. So V is that of the
// smaller system (A22, B2, [C12; A12], [D1; B1]), on which the step is repeated. This is step (b)
// of SLICOT's AB08ND, after Emami-Naeini and Van Dooren (1982). The estimate of rounding is ours.
#pragma once

#include <vector>

#include "dense/system.hpp"
#include "subspaces/rank.hpp"

namespace obsfilt::subspaces {

// Each step asks that the current outputs stay zero. Those with feedthrough can: they pin as many
// inputs. The others force the states that they see to zero; these are deflated, and their state
// equations are the next outputs. A deflated state costs O(n^2).
class Staircase {
 public:
  // The system is balanced and of size 1.
  Staircase(const SystemMatrix& system, RankRule rule);

  // Runs to the end, or until the inputs of step `last_step` are pinned.
  void run(Index last_step = -1);

  // Split at the states that have not been deflated.
  Split split() const;
  // The dynamics of those states under the pinned inputs, and the outputs still to be held at zero.
  SystemMatrix remainder() const;
  // How the inputs that are not pinned drive those states.
  Matrix free_inputs() const {
    return dynamics_.bottomRightCorner(states_ - deflated_,
                                       dynamics_.cols() - states_ - pinned_count_);
  }

  const RankRule& rule() const { return rule_; }
  Index pinned_inputs() const { return pinned_count_; }
  // The number of steps that deflated states.
  Index steps() const { return steps_; }
  // The steps from which rounding may have led the staircase past hidden modes.
  std::vector<Index> doubtful_steps() const;
  // For a staircase that has deflated every state: about how faintly the outputs see the faintest
  // mode, or 0 if one may be hidden. `paused` is the same staircase, run only to its last pinning.
  double least_visibility(Staircase paused) const;

 private:
  void eliminate_pinned_inputs();
  void pin_inputs();
  bool deflate_states();
  void deflate_state(Index output);
  void swap_states(Index first, Index second);
  void amplify_rounding(double pivot);

  Index states_;
  RankRule rule_;
  // [A B], the rows that pin inputs (upper triangular in those), and the current outputs.
  Matrix dynamics_, pinned_, outputs_;
  Index deflated_ = 0, pinned_count_ = 0, steps_ = 0;

  // The change of basis: a permutation, then reflections stored as by LAPACK's QR.
  std::vector<Index> order_;
  Matrix reflections_;
  Vector factors_;
  Vector work_;

  // An estimate of the error in the current outputs; zero while every step has been exact.
  double rounding_ = 0;
  // For each step, the logarithm of the product of the singular values that it kept.
  std::vector<double> log_pivots_;
  // The last step that pinned an input, and those after which the next pivot may be rounding.
  Index last_pinning_ = 0;
  std::vector<Index> before_weak_pinning_;
};

}  // namespace obsfilt::subspaces
