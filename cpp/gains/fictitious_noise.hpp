// Stable filters near an optimum that the Riccati equation does not deliver at once.
//
// The method is ours. A noise of amplitude a is added to every state and sensor:
//
//   [B; D] becomes [[B; D], a diag(natural sizes)].
//
// That has full row rank, so no noise zero is left, and the equation has a stabilizing solution.
// Then a is lowered step by step, for as long as the filter stays stable by far more than rounding.
// Each step works along the principal axes of the last one's error, where weak noise is not lost in
// the rounding of B B'.
#pragma once

#include "gains/natural_sizes.hpp"
#include "gains/riccati_gains.hpp"

namespace obsfilt {

// A solver for a noisier problem, and the true `problem`, both in the state of `basis`.
struct NoiseStep {
  RiccatiGains solver;
  LaggedProblem problem;
  std::optional<Dense> basis;

  // The solver's gains, for the original state.
  FilterGains restored(FilterGains gains) const;
  FilterGains kalman() const { return restored(solver.kalman()); }
};

// Goes through problems with ever weaker fictitious noise, each with a Kalman filter.
class NoiseContinuation {
 public:
  explicit NoiseContinuation(const LaggedProblem& problem);

  const NaturalSizes& sizes() const { return sizes_; }
  std::optional<NoiseStep> next();
  // The step with this much noise, along the latest axes, if it has a Kalman filter.
  std::optional<NoiseStep> solved(double amplitude) const;

 private:
  void turn_axes(const NoiseStep& step);

  LaggedProblem problem_;
  NaturalSizes sizes_;
  Dense noise_;
  // x = basis_ (the step's state), and dual_ is its inverse.
  std::optional<Dense> basis_, dual_;
  int steps_ = 0;
  bool tried_strong_ = false;
  double radius_ = 0;
};

}  // namespace obsfilt
