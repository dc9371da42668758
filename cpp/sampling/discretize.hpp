// The state equation of a continuous plant, in discrete time and in the same state.
#pragma once

#include <optional>

#include "dense/dense.hpp"

namespace obsfilt {

// E x' = A x + B u + Bw w, with a square E that is absent for the identity.
struct StateEquation {
  std::optional<Dense> e;
  Dense a, b, bw;
};

// Thrown if the algebraic equations do not fix the states that E leaves out.
struct HigherIndex {};

// u is held over each step. The new w starts with the mean of the old one, times sqrt(h), and has
// as few further entries as can be. An invertible E is divided out. Throws Overflow and
// HigherIndex.
StateEquation discretize(const StateEquation& equation, double h);

}  // namespace obsfilt
