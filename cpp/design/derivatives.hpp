// Continuous time: a constraint without noise may be differentiated, and then says something new.
//
// The method is ours. A constraint 0 = c x + k, with k known, fixes the state c x. Its derivative
// 0 = c (A x + Bd d + Bw w + ...) + k' takes its place. Each round removes a state, so the rounds
// end.
#pragma once

#include "design/table.hpp"

namespace obsfilt::design {

// Uses the first `count` constraints until each of those left holds noise of its own. A row that
// sees d is solved for it. One that sees neither d nor w is solved for a state, whose equation then
// takes its place.
void differentiate_exact_rows(Table& table, Index count, RankRule& rule);

}  // namespace obsfilt::design
