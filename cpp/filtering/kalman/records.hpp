// The Kalman filter and fixed-interval smoother, on records with gaps.
#pragma once

#include "filtering/kalman/free_columns.hpp"
#include "filtering/kalman/step_matrices.hpp"

namespace obsfilt::recursion {

// What is known of x(step) before y(step) is read, in records that have had the same gaps.
struct Belief {
  // `factor` is lower triangular; `diffuse` has a column for each unknown direction.
  Belief(Matrix means, const Matrix& factor, const Matrix& diffuse, Index sensors);
  // The belief in some of the records.
  Belief(const Belief& all, Index first, Index count);

  Index step = 0;
  Matrix means;   // A column for each record.
  Matrix factor;  // Padded.
  Matrix drift;
  FreeState free;
  // For each record, the largest size so far of each entry of y, and then of x.
  Matrix peaks;
  // For each record, the errors of x and their scales that `RoundingProbe` carries; empty while it
  // rests.
  Matrix rounding;
};

// Records of `steps` rows each, in C order, and the arrays for their results. NaN in y is a gap.
struct Records {
  Index count, steps;
  // Whether all have the same gaps; there is then a single stack of covariances.
  bool alike;
  // Written only by a gate, which turns the readings that it rejects into gaps.
  double* y;
  const double* u;
  Index u_stride;  // From one record to the next; 0 if they share u.
  Schedule schedule;
  // These two are null if only the innovations are wanted.
  double* estimates;
  double* covariances;
  double* innovations;
  double* log_likelihoods;
  // For each record, the first row and sensor whose reading the model rules out, as
  // row * sensors + sensor, or -1.
  Index* contradictions;
  // For each variance, whether it may be too large since readings were passed over. Starts false.
  bool* overstated;
  // Null unless they are wanted. The covariances are stacked as those of z are.
  double* standardized = nullptr;
  double* innovation_covariances = nullptr;
};

// Filters or smooths every record, and gives the belief with which the first ones end. If the
// last step has a negative length, which stands for one that is not yet known, it is taken as zero
// and the belief is that before it.
Belief run_kalman(const FilterModel& model, const Belief& start, const Records& records,
                  bool smooth, int threads);

}  // namespace obsfilt::recursion
