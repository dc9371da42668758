// Diagonal scaling that takes the units of the states out of a matrix equation.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt {

// Powers of two d that even out the rows and columns of the Hamiltonian matrix
//
//   [ inv(D) a D    inv(D) G inv(D) ]
//   [ D H D         -D a' inv(D)    ]
//
// where g and h, which may be zero, are the sizes of the diagonals of G and H. The solution of the
// equation becomes D x D, and is fed by H and by the columns of a; these are never shrunk far below
// the diagonal of a, so that no state's part of it is lost beside the others. In discrete time,
// pass a - I.
Vector hamiltonian_scales(const ConstRef& a, Vector g, Vector h);

}  // namespace obsfilt
