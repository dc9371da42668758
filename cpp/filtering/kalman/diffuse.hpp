// The infinite part of a covariance, for Durbin and Koopman's exact diffuse start.
//
// Beside its finite error, the state has the error D d, where d has the covariance kappa I and
// kappa tends to infinity. A sensor that sees d fixes one direction of it, so D loses a column.
#pragma once

#include "filtering/step_array.hpp"

namespace obsfilt::recursion {

// A matrix, and a twin that went through the same steps with rounding errors ten thousand times
// as large. An entry on which the two disagree is zero in truth. The test holds in any units, and
// also where errors outgrow a decaying mode that no sensor sees.
struct Traced {
  Matrix value, twin;

  Index columns() const { return value.cols(); }
};

// The columns of the step's array that multiply d.
class DiffuseArray {
 public:
  DiffuseArray(Step& step, Index capacity);

  // Builds the columns from D. For a smoother, the rows after those of a hold d itself.
  void form(const Traced& factor);

  // Reads a sensor, in this array and in the finite one. Gives the coefficient of the direction of
  // d that it fixes, or 0 if it sees none.
  double observe(StepArray& array, Index sensor);

  // Rotates the columns that still reach the next state to the front, and gives their number.
  Index compress();
  // The first `columns` columns of some rows.
  void extract(Index first_row, Index rows, Index columns, Traced& out) const;
  const Matrix& values() const { return value_; }
  Index columns() const { return columns_; }

  // For a smoother: replaces the first `later.value.rows()` columns by their product with `later`.
  void substitute(const Traced& later);

  // Puts the infinite entries into the covariance of z.
  void mark_undetermined(double* covariance);

 private:
  bool is_real(Index row, Index column) const;
  Index largest_real(Index row, Index first_column) const;
  void swap_columns(Index first, Index second);
  void concentrate(Index row, Index column, Index first_column);
  void subtract(Index row, const double* gains, const double* twin_gains);

  Step& step_;
  const Rows rows_;
  const Index states_;
  Index columns_ = 0;
  // `size_` bounds the terms from which each entry was summed.
  Matrix value_, twin_, size_, scratch_;
};

}  // namespace obsfilt::recursion
