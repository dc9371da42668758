// A system in units that make rank decisions independent of the user's.
#pragma once

#include <optional>

#include "dense/dense.hpp"

namespace obsfilt {

// The new units are powers of two: x = states * (the new x), and so on. Equation i has been divided
// by equations[i], which without E is states[i]. Time is not scaled. A, each column of [B; D] and
// each row of [C D] are of about the same `size`.
struct Balanced : DenseSystem {
  std::optional<Dense> e;
  Dense states, equations, inputs, outputs;
  double size;
};

// The system's units change the result only by the rounding to powers of two. Stack into B and C
// every signal that the work will touch. In discrete time the size is 1 or more, as that of the
// identity in z I - A is.
Balanced balance(const DenseSystem& system, const std::optional<Dense>& e = {});

// The scales of scaling/states.hpp, by which the states are to be divided. It ignores D.
Dense even_state_scales(const DenseSystem& system);

}  // namespace obsfilt
