// The regular filtering problem to which every design reduces its plant.
#pragma once

#include "dense/system.hpp"
#include "equations/outcome.hpp"

namespace obsfilt {

// x' = a x + b w, seen through c x + d w, from which z x + zw w is to be estimated.
struct RegularProblem {
  Matrix a, b, c, d, z, zw;
  bool discrete = false;
  // Whether the estimate may use the current innovation.
  bool feedthrough = true;

  Time time() const { return discrete ? Time::kDiscrete : Time::kContinuous; }
};

// The filter s' = a s + l e with the estimate z s + j e, where e is the innovation, and the
// solution p of the Riccati equation behind it.
struct Gains {
  Matrix l = {}, j = {}, p = {};
};

// The problem that remains once a filter runs: (a, b, z, zw) is that filter's error system, and
// gains for it are corrections to the filter's.
RegularProblem under_gains(const RegularProblem& problem, const Matrix& l, const Matrix& j);

System error_system(const RegularProblem& problem, const Gains& gains);

// A problem in units of its own: balanced states, z of unit size, and sensors of unit size that are
// far from dependent. Sensors that repeat others exactly are left out.
class ScaledProblem {
 public:
  explicit ScaledProblem(RegularProblem problem);

  const RegularProblem& problem() const { return problem_; }
  // Whether a combination of the sensors has no noise, which continuous time cannot take.
  bool singular_noise() const { return singular_noise_; }
  // The factor by which z was multiplied.
  double output_scale() const { return output_; }
  Gains unscaled(const Gains& gains) const;

 private:
  void scale_sensors(const Vector& sizes);
  void scale_states();
  void separate_sensors();

  RegularProblem problem_;
  Vector states_;
  Matrix sensors_;
  double output_ = 1;
  bool singular_noise_ = false;
};

// Whether the rows of m, each scaled to unit length, are independent by a wide margin.
bool has_clearly_independent_rows(const Matrix& m);

Matrix symmetric_part(Matrix m);

}  // namespace obsfilt
