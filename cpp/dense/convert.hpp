// Between the two matrix types.
#pragma once

#include "dense/dense.hpp"
#include "dense/system.hpp"

namespace obsfilt {

// Shares the entries, so it must not outlive `m`.
inline Dense borrow(const Matrix& m) {
  return Dense::borrowed(m.data(), m.rows(), m.cols(), 1, m.rows());
}

inline Dense to_dense(const Matrix& m) { return borrow(m).copy(); }

inline Dense to_dense(const Vector& v) {
  return Dense::borrowed(v.data(), v.size(), 1, 1, v.size()).copy();
}

inline Modes to_modes(const ComplexVector& v) { return {v.data(), v.data() + v.size()}; }

Matrix to_matrix(const Dense& m);

// Throws AccuracyError unless every entry is finite.
System to_system(const DenseSystem& system);

}  // namespace obsfilt
