// Matrix arithmetic with about 22 more bits than a double, at three times the cost of BLAS. It is
// for residuals, in which the leading digits of the terms cancel.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt {

// The unevaluated sum high + low, where high is the sum rounded.
struct Extended {
  Extended(Matrix value);  // Implicit, since it loses nothing.

  Extended& operator+=(const Extended& other) { return add(1, other); }
  Extended& operator-=(const Extended& other) { return add(-1, other); }
  Extended transposed() const;

  Matrix high, low;

 private:
  Extended& add(double sign, const Extended& other);
};

Extended operator*(const Extended& a, const Extended& b);

}  // namespace obsfilt
