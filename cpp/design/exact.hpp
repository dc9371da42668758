// Splits off the states that measurements without noise give exactly.
//
// The method is ours. With S* taken for w as unknowns.hpp takes it for d, x modulo S* obeys
// equations and constraints that hold no noise. Its detectable part gets a Luenberger observer,
// whose error decays to zero, so it counts as known. The constraints that are left have independent
// innovations.
#pragma once

#include "design/table.hpp"

namespace obsfilt::design {

void split_exact(Table& table, bool discrete, RankRule& rule);

}  // namespace obsfilt::design
