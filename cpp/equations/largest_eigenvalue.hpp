// The largest eigenvalue alone, at a fraction of the cost of them all.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt {

// Of a symmetric or Hermitian matrix, given by its lower triangle. 0 if that is greater, and
// infinite unless the triangle is finite.
double largest_eigenvalue(Matrix m);
double largest_eigenvalue(Eigen::MatrixXcd m);

}  // namespace obsfilt
