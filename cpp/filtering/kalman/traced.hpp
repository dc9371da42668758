// Columns that carry an estimate of their own rounding, so that a true zero can be told from a
// small number in any units. The method is ours.
//
// Beside each entry are the sum of the squared terms from which this step formed it, and two
// samples of the error that earlier steps left in it: random errors of the size of rounding, sent
// through the same linear steps. The samples also show where errors outgrow a decaying column.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "filtering/panel.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {

// One sample would too often be small by chance.
constexpr int kSamples = 2;

class TracedColumns {
 public:
  // Starts again with no columns, and room for this many rows and columns.
  void reset(Index rows, Index capacity);
  // Appends a column of zeros, and gives its index.
  Index append();
  void swap(Index first, Index second);
  void swap_rows(Index first, Index second);
  // Makes these rows of a column exactly zero.
  void clear(Index first_row, Index end_row, Index column);
  void scale(Index column, double factor);

  double squared_error(Index row, Index column) const {
    double total = kEpsilon * kEpsilon * terms(row, column);
    for (const Matrix& sample : errors) total += sample(row, column) * sample(row, column);
    return total;
  }
  double squared_error(Index first_row, Index end_row, Index column) const;
  double squared_norm(Index first_row, Index end_row, Index column) const {
    return value.col(column).segment(first_row, end_row - first_row).squaredNorm();
  }
  bool exceeds_error(Index row, Index column, double multiple) const {
    const double entry = value(row, column);
    return entry * entry > multiple * multiple * squared_error(row, column);
  }
  bool is_real(Index row, Index column) const { return exceeds_error(row, column, margin); }
  bool is_real(Index first_row, Index end_row, Index column) const;
  // Zeroes the entries that are no more than the rounding of their terms. They may have been real,
  // so they join the errors.
  void drop_cancelled(Index first_row, Index end_row, Index column);
  // Adds a sample of that rounding to the errors.
  void add_rounding(Index first_row, Index end_row, Index column, std::uint64_t& seed);

  // Brings the peaks of these rows up to date, or with `anew` starts them again. Gives whether
  // every entry has faded to nothing beside its peak.
  bool has_faded(Index first_row, Index end_row, Index column, bool anew);

  // Subtracts `gains` times a row from the rows from `first_row` to `end_row`, in every column. The
  // row's own gain must be zero.
  void subtract_row(Index row, const double* gains, Index first_row, Index end_row);

  // Moves to `column` the whole of a row of the columns from there on; false if none is real.
  bool concentrate(Index row, Index column);
  // An error along `pivot` only changes the basis, so it may leave the samples of `column`. This
  // takes out what accounts for their entries in `row`.
  void refit_errors(Index column, Index pivot, Index row);
  // Rotates the columns until they are orthogonal in these rows, by one-sided Jacobi. Its small
  // angles keep columns of very different sizes accurate, each relative to itself. Those that are
  // real there come first, and their number is given. The first `separated` columns are known to be
  // independent of each other and of the rest.
  Index orthogonalize(Index first_row, Index end_row, Index separated);

  Index height = 0, count = 0;
  // The multiple of its error from which an entry is real.
  double margin = tolerances::kReal;
  Matrix value, terms;
  std::array<Matrix, kSamples> errors;
  // The largest square that each entry has had, kept only with `has_peaks`.
  bool has_peaks = false;
  Matrix peaks;
  // By column: the squared rounding in all that was read of it, the squared readings that were
  // passed over as rounding, the squared information from the start's prior, and the logarithm of
  // what it has been divided by.
  std::vector<double> doubts, passed, priors, log_scales;

 private:
  template <bool kTraced>
  void drop(Index first_row, Index end_row, Index column);
  Index sweep_columns(Index first_row, Index end_row, Index first_column);
  void rotate(Index first, Index second, double tangent);
  void shear(Index column, Index pivot, double weight);

  // By column, in the rows that are being orthogonalized.
  std::vector<double> norms_;
  std::vector<char> real_;
};

}  // namespace obsfilt::recursion
