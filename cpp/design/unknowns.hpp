// Removes from a table its unknown inputs and its undetectable modes, or says why z needs them.
//
// The method is ours. Let S* be the least subspace with (A + G C) S* in S* and im (Bd + G Dd) in S*
// for some G. Adding G times the constraints to the dynamics changes no solution, and leaves x
// modulo S* free of d, as are the constraints h with h' C S* = 0 and h' Dd = 0. The other
// constraints must cancel what z sees of S* and d; z is delayed until they can.
#pragma once

#include "design/equations.hpp"

namespace obsfilt::design {

// A table without d, whose outputs are z(k - delay) at the least delay.
struct Unbiased {
  Table table;
  Index delay = 0;
  // Whether the outputs need the present y to cancel d.
  bool needs_feedthrough = false;
};

// Refuses if no delay lets an observer ignore d.
Unbiased remove_unknowns(const Equations& equations, RankRule& rule);

// Makes such a table detectable, or refuses. Gives the doubt, if only the certificate of a finished
// observer can confirm that there is one.
std::optional<Refusal> remove_hidden_modes(Table& table, const Equations& equations,
                                           RankRule& rule);

}  // namespace obsfilt::design
