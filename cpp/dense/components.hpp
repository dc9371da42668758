// The parts of a matrix within which every state drives every other.
#pragma once

#include <vector>

#include "dense/matrix.hpp"

namespace obsfilt {

// The strongly connected components of a's graph, in an order that makes `a` block upper
// triangular (Tarjan's algorithm, with an explicit stack).
std::vector<std::vector<Index>> irreducible_blocks(const Matrix& a);

}  // namespace obsfilt
