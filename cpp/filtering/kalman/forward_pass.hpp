// The Kalman filter of a group of records, row by row.
#pragma once

#include <optional>

#include "filtering/cholesky_step.hpp"
#include "filtering/kalman/prediction.hpp"
#include "filtering/kalman/probe.hpp"
#include "filtering/kalman/sparse_step.hpp"

namespace obsfilt::recursion {

// A sum of logarithms that takes few of them.
class LogSum {
 public:
  void add(double value) {
    const double product = product_ * value;
    if (product > 1e-200 && product < 1e200) {
      product_ = product;
    } else {
      sum_ += std::log(product_) + std::log(value);
      product_ = 1;
    }
  }
  double total() const { return sum_ + std::log(product_); }

 private:
  double sum_ = 0, product_ = 1;
};

class ForwardPass {
 public:
  // Without `estimates` it leaves z alone, and takes only steps that a smoother can repeat.
  ForwardPass(StepMatrices& matrices, const Group& group, Belief& belief, bool estimates);

  // Moves the belief past this row. Gives whether the factor was released.
  bool advance(Index row);
  // Of the rows since the last call.
  void write_likelihoods();
  // To be called once the belief has been replaced.
  void restart();
  // For a record's last row, from the belief before it.
  void standardize(const Belief& before, Index record, Index row, double* out);

 private:
  bool has_same_gaps(const double* y) const;
  bool has_exact_reading(const double* y) const;
  bool update_quickly(const double* y, double* covariance, bool& well_conditioned);
  void update_carefully(const double* y, double* covariance);
  void update_covariance(const double* y, double* covariance, bool trims);
  void fold(double* covariance, Index row);
  void carry_drift();
  inline void update_mean(Index record, Index row);
  bool check_reading(Index record, Index row, Index sensor);
  Prediction& prediction();
  void screen(Index row);
  void write_prediction(Index row);

  const Group group_;
  Belief& belief_;
  const Index states_, sensors_, targets_, equations_;
  const double gate_;
  const bool estimates_;
  KalmanStep step_;
  CholeskyStep cholesky_;
  SparseStep sparse_;
  RoundingProbe probe_;
  std::optional<Prediction> prediction_;
  const Rows rows_;
  Matrix next_factor_;
  FreeState next_free_;
  // Of z, without the free columns.
  Vector ordinary_covariance_;
  // The readings with which the gains were found, and where the last covariance went.
  Vector settled_readings_;
  const double* last_covariance_ = nullptr;
  // Whether this step has the matrices of the one before.
  bool may_settle_ = false;
  bool settled_ = false, has_free_ = false, released_ = false, drift_is_due_ = false;
  // The terms of the likelihood.
  double free_log_determinant_ = 0;
  Index readings_ = 0;
  LogSum log_determinant_;
  Vector squares_;
};

}  // namespace obsfilt::recursion
