// The explicit inverse, for iterations that multiply by it several times and check their result.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt {

// Overwrites a square matrix with its inverse, which is not finite if a pivot is zero.
void invert(Ref a);

}  // namespace obsfilt
