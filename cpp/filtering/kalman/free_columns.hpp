// The part of a Kalman filter's error that has no prior, or only a vague one: the augmented filter
// of de Jong, in square-root form and with our own rule for ending it.
//
// The state is x = m + L a + X d, with a white and d free. The ordinary filter runs as if d were 0,
// and the columns W = [C; A; Cz] X go through its gains. A reading with the innovation e, the
// variance f and the row v of W then says
//
//   v d = e + noise of variance f.
//
// With f = 0 that fixes a direction of d, whose column goes. Otherwise [v e] / sqrt(f) joins the
// least-squares problem R d = t + white noise. Rotations of d keep R diagonal, so each column j is
//
//   unseen    if R(j, j) is only rounding: what depends on it has an infinite variance;
//   pending   if it is seen too weakly to be trusted: it adds W t / R to the estimate, and
//             (W / R) (W / R)' to the covariance, but nothing is fed back;
//   folded    once that is safe: the same terms go into m and L, and the column goes.
//
// Folding is exact whenever it is done, and what is read of an unseen column is orthogonal to the
// others, so to pass it over biases nothing. No decision is therefore final: readings that are
// collinear to rounding only delay the folding. The size of what was passed over is kept, so that z
// is not judged more strictly than the readings were.
//
// A vague start gives the first rows of R. A column of which the readings say less than its prior
// is pending, but is told from rounding as an unseen one is, both in the readings and in z.
//
// Unknown inputs are further unseen columns, added at every step. The rotations keep the columns
// orthonormal among all free variables so far, so the estimate is that of least norm, and stays
// bounded even beside an unstable zero. Along a stable zero an unseen column fades, and is then
// forgotten; along an unstable one it is the information that fades, and the column is unseen
// again.
#pragma once

#include "filtering/kalman/traced.hpp"
#include "filtering/step_array.hpp"

namespace obsfilt::recursion {

inline bool is_mostly_prior(double information, double squared_prior) {
  return information > 0 && information * information < 2 * squared_prior;
}

// The free columns between two steps.
struct FreeState {
  // The rows of `columns` after those of X, of its error samples and of its peaks.
  enum Note { kInformation, kDoubt, kPassed, kPrior, kLogScale, kNotes };

  // The columns of `directions` are unseen.
  FreeState(const Matrix& directions, Index records);

  Index count() const { return columns.cols(); }
  double note(Note which, Index column) const {
    return columns(columns.rows() - kNotes + which, column);
  }
  // R(j, j), which is 0 for an unseen column.
  double information(Index column) const { return note(kInformation, column); }
  bool rests_on_prior(Index column) const {
    return is_mostly_prior(information(column), note(kPrior, column));
  }
  const double* fits_of(Index record) const { return fits.data() + record * count(); }
  double* fits_of(Index record) { return fits.data() + record * count(); }
  // log |det R|, of the pending columns.
  double log_determinant() const;
  double largest_unseen(Index states) const;

  Matrix columns;
  // t, with a column for each record.
  Matrix fits;
  // The largest entry of an unseen column, at the last step whose number was a power of two.
  double earlier_size = 0;
  // Whether some of R comes from a prior.
  bool has_prior = false;
};

// One step: `load`, any calls of `add`, `read`, perhaps `trim`, and `fold`. After that `correct`
// serves each record.
class FreeColumns {
 public:
  explicit FreeColumns(Step& step)
      : step_(step), rows_(step.rows), has_inputs_(step.plant.unknowns() > 0) {
    columns_.has_peaks = has_inputs_;
  }

  // Forms W, with room for `added` more columns. A smoother's rows after those of a hold d itself.
  void load(const FreeState& state, Index added);
  // Multiplies the columns that were loaded, all of which must be unseen.
  void scale(double factor) {
    for (Index j = 0; j < columns_.count; ++j) columns_.scale(j, factor);
  }
  // Adds a free variable with these coefficients in the rows of y, x and z, and the squares of
  // their terms. `information` is the inverse of its prior deviation, or 0. A smoother finds the
  // variable in the row `past_row` of its own, unless that is negative.
  void add(const double* coefficients, const double* terms, double information, Index past_row);

  // Follows the ordinary filter through the sensors that are present in y. For one that fixes a
  // direction exactly, it replaces the step's multipliers.
  void read(const double* y);
  // The same in parts, to go along with the ordinary filter. A sensor without variance is offered
  // to `fix`, and if that gives false it is followed like any other.
  void start_reading();
  bool fix(Index sensor);
  void follow(Index sensor);
  void finish_reading();
  // Whether an unstable mode has made the unseen columns grow so much that `trim` is due.
  bool is_overgrown(const FreeState& state) const;
  // Takes what lies along such columns out of the ordinary error and the means, since d can stand
  // for it. Otherwise it would swamp the rest, and at last overflow.
  void trim(StepArray& array);
  // Does the same to a vector of the next state.
  void trim(double* state) const;
  // Merges the columns that are safe into `factor`, whose rows are those from x on. What is left of
  // them, in the later rows, is `remainders`.
  void fold(Matrix& factor);
  void store(FreeState& next);

  // y - `prediction` is the innovation if d is 0: subtracts the part that the earlier rows explain.
  void adjust_innovations(const double* fits, double* innovations) const;
  // Takes a record's `means`, as the step's multipliers have left them, on to the folded columns,
  // and to the pending ones in z if `filtering`. Gives the sum of squares that d leaves
  // unexplained. Null `fits` are zeros.
  double correct(const double* y, const double* fits, double* means, double* next_fits,
                 bool filtering);
  // Adds the terms of the seen columns to the covariance of z, and marks its infinite entries,
  // and those that may be too large.
  void complete_covariance(double* covariance, bool* overstated);

  // Whether this sensor fixed a direction exactly, and whether any did.
  bool fixes(Index sensor) const { return pivots_[sensor] != 0; }
  Index fixed() const { return fixed_; }
  // Whether a row depends on any column.
  bool reaches(Index row) const;
  // log |det R| of the columns that were fixed or folded.
  double log_determinant() const { return log_determinant_; }
  bool has_changed_factor() const { return fixed_ > 0 || !folded_.empty() || !trimmed_.empty(); }

  const TracedColumns& columns() const { return columns_; }
  // The columns that go on to the next step, and the first of the unseen ones that do not reach it.
  const std::vector<Index>& kept() const { return kept_; }
  Index first_lost() const { return first_lost_; }
  Eigen::Block<const Matrix> remainders() const {
    return remainders_.topLeftCorner(remainders_.rows(), std::ssize(folded_));
  }

 private:
  void start_information(Index column, double information, double doubt, Index source);
  void lower_margin(double information, double doubt);
  Index pass_over_rounding(Index end);
  void check_prior(Index column) const;
  void add_rounding(Index first_sensor, Index end_sensor);
  void forget_faded();
  void separate_unseen();
  double largest_share(Index column, Index steps);
  bool is_safe(Index column);

  Step& step_;
  const Rows rows_;
  const bool has_inputs_;
  std::uint64_t seed_ = 0;
  // The rows from `rows_.end` on are those of R: one for each sensor, then the earlier ones.
  TracedColumns columns_;
  // The same before any reading was passed over.
  TracedColumns whole_;
  // For each of those earlier rows, its place in the fits, or -1 if its t is 0.
  std::vector<Index> sources_;
  Index seen_ = 0, fixed_ = 0, first_lost_ = 0, unseen_before_ = 0;
  bool has_prior_ = false, overgrown_ = false, is_rounding_slight_ = false;
  double earlier_size_ = 0, log_determinant_ = 0;
  std::vector<Index> kept_, folded_;
  // The row of x in which each unseen column is largest, and the columns that were trimmed.
  std::vector<Index> leading_rows_, trimmed_;
  // By sensor: the coefficient of the direction that it fixed, and the gains to all rows.
  Vector pivots_;
  Matrix gains_;
  // y's rows of W inv(R) before the step, and the columns that `trim` subtracts.
  Matrix predictors_, trim_gains_, remainders_;
  Vector information_, variances_, residuals_, scratch_, ahead_;
};

// Adds w w' to a covariance, where w is a column's rows from `first_row` on, times `weight`. With
// `only_real`, entries that may be rounding count as zero.
void add_spread(const TracedColumns& columns, Index column, double weight, bool only_real,
                Index first_row, Eigen::Ref<Vector> spread, double* covariance);

// Puts infinite entries into a covariance of the rows from `first_row` on, where they depend on the
// columns from `first_column` on.
void mark_undetermined(const TracedColumns& columns, Index first_column, Index first_row,
                       Index size, double* covariance);

// Marks the variances that the readings which were passed over would have lowered, for a column
// whose deviation is `weight`.
void mark_overstated(const TracedColumns& columns, Index column, double weight, Index first_row,
                     Index size, const double* covariance, bool* overstated);

}  // namespace obsfilt::recursion
