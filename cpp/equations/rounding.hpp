// What the careful solvers ask about rounding. No answer depends on the units of the states.
#pragma once

#include <complex>
#include <functional>
#include <vector>

#include "dense/matrix.hpp"
#include "equations/outcome.hpp"

namespace obsfilt {

using Complex = std::complex<double>;

// The distance from a mode to the stability boundary; negative for an unstable one.
double stability_margin(Time time, Complex mode);
Complex nearest_boundary_point(Time time, Complex mode);

// The relative change in entries of the given sizes that would make m - z n singular, to first
// order. An empty n is the identity.
double distance_to_eigenvalue(const Matrix& m, const Matrix& n, const Matrix& sizes, Complex z);

// Of the points with the least `gaps`, those that pass `test`. As a test costs a factorization,
// only a few are made, and none within its gap of an earlier one or of that one's conjugate.
std::vector<Index> test_likeliest(const ComplexVector& points, const Vector& gaps,
                                  const std::function<bool(Complex)>& test);

// The matrix whose entries are the rates at which the states change.
Matrix rates(Time time, Matrix a);

// The size of a correction to x, the larger of what it is in the units of x and in those of
// diag(units) x diag(units). One of these is the user's, the other the balanced.
struct Change {
  // Against the largest entry of x.
  double overall;
  // With entry (i, j) against sqrt |x(i, i) x(j, j)|.
  double entrywise;
};
// `floors` is added to the sizes of the diagonal of x.
Change measure_change(const Matrix& correction, const Matrix& x, const Vector& floors,
                      const Vector& units);

}  // namespace obsfilt
