// The eigenvectors of a small definite matrix, in a fraction of the time that LAPACK takes.
#pragma once

#include <optional>

#include "dense/algebra.hpp"

namespace obsfilt {

// What `principal_axes` gives, signs included, for a positive definite matrix with entries up to 1.
// Nothing if the matrix is large or not clearly definite, or if rounding would choose the axes.
std::optional<PrincipalAxes> distinct_axes(const Dense& m);

}  // namespace obsfilt
