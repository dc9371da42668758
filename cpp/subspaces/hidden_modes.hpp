// The eigenvector test, which finds the hidden modes that a long staircase runs past.
#pragma once

#include "dense/system.hpp"
#include "subspaces/rank.hpp"

namespace obsfilt::subspaces {

// The unobservable subspace of a system without inputs.
Split hidden_modes(const SystemMatrix& system, RankRule& rule);

}  // namespace obsfilt::subspaces
