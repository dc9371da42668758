// The eigenvalues of a Hamiltonian matrix, from a problem of half its order.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt {

// One square for each pair of opposite eigenvalues. Their errors are relative to the square of the
// matrix's norm, so small eigenvalues lose digits. Throws AccuracyError if the iteration fails.
ComplexVector squared_eigenvalues(const Matrix& hamiltonian);

}  // namespace obsfilt
