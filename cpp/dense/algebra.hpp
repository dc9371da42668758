// The factorizations of a Dense. All take empty matrices, and throw AccuracyError where they fail.
#pragma once

#include <optional>

#include "dense/dense.hpp"

namespace obsfilt {

// m = u diag(values) v', with the values in decreasing order.
struct SingularValues {
  Dense u, values, v;
};
SingularValues full_svd(const Dense& m);
SingularValues thin_svd(const Dense& m);
Dense singular_values(const Dense& m);

// inv(a) b.
Dense solve(const Dense& a, const Dense& b);
// The same, or nothing if the reciprocal condition number of a, against a norm of 1 or more, is
// below `least`.
std::optional<Dense> solve_if_conditioned(const Dense& a, const Dense& b, double least);
Dense inverse(const Dense& a);

// The least x that minimizes |a x - b|, without singular values up to `cut` times the largest.
Dense least_squares(const Dense& a, const Dense& b, double cut);
// The same by a pivoted QR, which is quicker for a large a.
Dense least_squares_by_qr(const Dense& a, const Dense& b);

// m with its columns in `order` is q times a triangle, which has this diagonal.
struct PivotedQr {
  Dense q, diagonal;
  Indices order;
};
PivotedQr pivoted_qr(const Dense& m);
Indices pivot_order(const Dense& m);

// Lower trapezoidal l with l l' = f f', and no more columns than rows.
Dense compress_factor(const Dense& f);

// The lower factor of a positive definite matrix.
std::optional<Dense> cholesky_factor(const Dense& m);

// m = axes diag(values) axes', with the values in increasing order.
struct PrincipalAxes {
  Dense values, axes;
};
PrincipalAxes principal_axes(const Dense& m);

// a = basis form basis', with the modes in the order of the form's diagonal.
struct SchurForm {
  Dense form, basis;
  Modes modes;
};
SchurForm schur_form(const Dense& a);
// Moves the chosen modes to the front, and gives their number; nothing if they are too close to
// the others.
std::optional<Index> reorder(SchurForm& schur, const Chosen& chosen);
// The x with first x - x second = right, for two Schur forms.
Dense solve_triangular_sylvester(const Dense& first, const Dense& second, const Dense& right);

Modes modes_of(const Dense& a);
double spectral_radius(const Dense& a);
// Those of a - s e that are finite.
Modes finite_modes(const Dense& a, const Dense& e);

// With each mode comes |y' x|, for its unit left and right eigenvectors.
struct ModeConditions {
  Modes modes;
  std::vector<double> overlaps;
};
ModeConditions mode_conditions(const Dense& a);

// A similar matrix, by LAPACK's diagonal balancing.
Dense with_even_norms(const Dense& a);

// The values and v of `thin_svd`, sooner; u may be empty.
SingularValues svd_without_u(const Dense& m);

}  // namespace obsfilt
