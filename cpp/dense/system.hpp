// A linear system, as four matrices or as one.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt {

// x' = a x + b w with the output c x + d w.
struct System {
  Matrix a, b, c, d;
  bool discrete = false;
};

// The system matrix [A B; C D], where A has `equations` rows and `states` columns. Unlike
// that of a System it need not be square, as in a descriptor system.
struct SystemMatrix {
  Matrix table;
  Index equations;
  Index states;

  Index inputs() const { return table.cols() - states; }
  Index outputs() const { return table.rows() - equations; }
};

}  // namespace obsfilt
