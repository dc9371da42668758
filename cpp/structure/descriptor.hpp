// The E of descriptor equations E x' = A x + ...: its scales, its inverse, and its split.
//
// With E = [U1 U2] diag(S, 0) [V1 V2]', and x = V1 x1 + V2 x2, the equations are semi-explicit:
//
//   x1' = inv(S) U1' (A x + ...),    0 = U2' (A x + ...).
//
// The certifier splits E by its own code, so that it shares no such fault with a design.
#pragma once

#include <optional>

#include "structure/rank_rule.hpp"

namespace obsfilt {

// Powers of two by which to multiply the rows and the columns of E, to bring them to size 1.
struct PencilScales {
  Dense rows, columns;
};
PencilScales pencil_scales(const Dense& e, const Dense& a);

// inv(E) [A, inputs]; nothing unless E is safely invertible.
std::optional<Dense> divide_by_e(const Dense& e, const Dense& a, const Dense& inputs);

// U1, U2, S, V1 and V2 of a balanced E.
Compression split_e(const Dense& e, RankRule& rule);

// The rows that give x1', and those that read zero.
struct SemiExplicit {
  Dense differential, algebraic;
};
SemiExplicit semi_explicit(const Compression& split, const Dense& right_sides);

// For each size, the least power of two above it; 1 for zero.
Dense powers_of_two_above(const Dense& sizes);

}  // namespace obsfilt
