// The fast way through a step of the recursion, for when it is well conditioned.
//
// The triangular factor of the array in step_array.hpp is also the Cholesky factor of the array
// times its transpose. That takes fewer operations, all of them products in registers, but it
// squares the effect of cancellation. So every pivot is compared with the terms behind it, and a
// step that would lose more than four digits is left to the orthogonal method.
#pragma once

#include "filtering/step.hpp"

namespace obsfilt::recursion {

class CholeskyStep {
 public:
  explicit CholeskyStep(Step& step);

  // Finds the gains of the loaded step and, from `factor`, the next factor; false if that is not
  // safe, or `gamma` cannot be met. Sensors are skipped where `readings`, if given, is NaN. With an
  // infinite gamma, `covariance` may ask for that of z's error.
  bool run(const Matrix& factor, const double* readings, double gamma, double* covariance,
           Matrix& next_factor);

 private:
  template <class Shape>
  class Pass;

  void prepare();

  Step& step_;
  const bool noise_varies_;
  bool prepared_ = false, z_is_x_ = false;
  // The model times the factor, and then the Cholesky columns of y and of z.
  Matrix columns_;
  // The covariance of all rows' noise, if it is constant.
  Matrix noise_;
  Matrix errors_;
  // By row: the squared size of the terms behind its pivot, and of its constant noise.
  Vector sizes_, noise_sizes_, norms_;
};

}  // namespace obsfilt::recursion
