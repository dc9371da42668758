// The log-likelihood of records as a function of the variances t of the entries of w, with its
// gradient and an estimate of its curvature, for
//
//   [x(k+1); y(k)] = G x(k) + U u(k) + H w(k),   x(0) = x0 + (finite part) + X delta,   delta free.
//
// The readings of a record have the covariance V = V0 + sum t_j V_j. Let W be inv(V), less its part
// along the response to delta, and e the readings less their means. Then
//
//   d log L / d t_j = (a_j - b_j) / 2,   a_j = e' W V_j W e,   b_j = trace(W V_j),
//
// and I_ij = e' W V_i W V_j W e / 2 is the mean of the observed and the expected information.
//
// A forward pass whitens e and the response to delta, and least squares removes delta. The adjoint
// of that pass gives W e, and with it a and b, also where t_j is zero. A second forward pass, with
// the stored gains, whitens each V_j W e. The passes work on covariances, not on their factors, and
// so are quick but not safe: the caller checks the value against the square-root filter.
#pragma once

#include "filtering/fitting/row_block.hpp"

namespace obsfilt::fitting {

// Matrices in C order, which must outlive the likelihood.
struct VarianceModel {
  Index states, sensors, inputs, noises, free;
  const double *g, *u, *h;
  // The finite part of the covariance of x(0), and X.
  const double *prior, *diffuse;
};

// One record; a NaN in y is a gap.
struct Series {
  Index rows;
  const double *y, *u, *x0;
};

struct Score {
  Values variances;
  // -inf where the passes cannot find it.
  double value = 0;
  Values a, b;
  // Empty unless it was asked for.
  Values information;

  double slope(Index j) const { return (a[j] - b[j]) / 2; }
};

class VarianceLikelihood {
 public:
  VarianceLikelihood(const VarianceModel& model, std::vector<Series> records);

  Score at(const Values& variances, bool with_information);

  // Variances with which each noise alone would explain the changes from one reading to the next,
  // whatever the units; zero for a noise that reaches no sensor.
  Values neutral_variances() const;

 private:
  void find_reach();
  template <bool kNarrow>
  void add_record(const Series& record, Score& score);
  void start(const Series& record, const Values& variances);
  template <bool kNarrow>
  double whiten(const Series& record);
  double remove_start();
  template <bool kNarrow>
  void add_gradient(const Series& record, Score& score);
  template <bool kNarrow>
  void add_information(const Series& record, Score& score);
  bool is_checkpoint(Index row) const;

  const VarianceModel model_;
  const std::vector<Series> records_;
  // The states, and the states with the sensors.
  const Index n_, size_;
  const Values g_entries_;
  const SparseRows g_, g_transposed_, h_transposed_;
  // The variance that each noise, of unit variance, gives each row of [x; y] within n + 1 steps.
  RowBlock reach_;
  // H diag(t) H'; the covariance of [x(k+1); y(k)], or its adjoint; and room for their products.
  RowBlock noise_, joint_, product_, turned_;
  // The errors of the predictions in column 0 and their responses to delta after it, or adjoints.
  RowBlock errors_, next_errors_;
  // For each reading: its gain, its whitened errors, and 1 over its deviation.
  RowBlock gains_{0, 0}, whitened_{0, 0};
  Values weights_;
  // For each row, the estimate of w(k), divided by t.
  Values disturbances_;
  // The readings of the current record, and those before the start was forgotten.
  Index readings_ = 0, early_readings_ = 0;
};

}  // namespace obsfilt::fitting
