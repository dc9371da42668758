// Scales for the states, inputs and outputs of a system that do not depend on their units.
#pragma once

#include <optional>

#include "dense/system.hpp"

namespace obsfilt {

// Powers of two; the balanced system is diag(rows)^-1 [A B; C D] diag(columns).
struct Scales {
  Vector rows;
  Vector columns;
  // The common size of the balanced A, of each input's column and of each output's row.
  double size;
};

// Without `e`, each equation gets the scale of its state. With it, they are scaled apart, and the
// entries of `e` are brought to size 1. An entry below `rounding` times its neighbours is taken
// for noise, which no scale is chosen to enlarge.
Scales system_matrix_scales(const SystemMatrix& system, const std::optional<Matrix>& e,
                            bool discrete, double rounding);

}  // namespace obsfilt
