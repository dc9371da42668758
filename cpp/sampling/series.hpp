// exp(A t) over a step so short that its Taylor series is exact to rounding, and its squares.
//
// Every integral over an interval is found for such a step and then doubled up. Only exp(A t) with
// t > 0 is formed, so a fast stable mode cannot swamp the others, as it does in one block
// exponential that holds both A and -A'.
#pragma once

#include "dense/dense.hpp"

namespace obsfilt {

// An interval is 2^doublings steps of this length.
struct ShortStep {
  double length;
  int doublings;
  // The factor on each term of the series that counts.
  Dense weights;
};

// exp(A t), for a t that doubles. A diagonal entry near 1 is carried as its distance from 1.
// Otherwise a slow mode would lose a bit with each squaring that a fast mode has made necessary.
class Transition {
 public:
  // From exp(A t) - I.
  explicit Transition(const Dense& change);

  const Dense& matrix() const { return matrix_; }
  void square();

 private:
  Dense matrix_, distances_;
};

// The terms (A tau)^k / k!, for a tau at which A tau is of size 1. Each is found when it is first
// needed, and serves every step t up to tau with the weight (t / tau)^k.
class ExponentialSeries {
 public:
  explicit ExponentialSeries(const Dense& a);

  ShortStep short_step(double interval);
  // These take a step of this series.
  Transition transition(const ShortStep& step) const;
  // Of exp(A s) over the step.
  Dense integral(const ShortStep& step) const;
  // It must not outlive the series.
  Dense term(Index degree) const;

 private:
  // The weights up to a term that is rounding in every entry; false if no term is.
  bool weigh_terms(ShortStep& step);

  Index order_;
  // log2 of the size of A in its best units, and -log2(tau).
  double log_rate_;
  int exponent_;
  // A column for each term.
  Dense terms_;
  Index known_ = 2;
};

// exp(A s) B over a short step, as the sum of M_j p_j(s) with the Legendre polynomials p_j that are
// orthonormal on the step. So the integral of exp(A s) B B' exp(A' s) is the sum of M_j M_j'.
class ImpulseResponse {
 public:
  // With `adjoint`, that of A'.
  explicit ImpulseResponse(const Dense& b, bool adjoint = false);

  // [M_0, M_1, ...], as far as any row is above its rounding. The series is the same at each call.
  Dense moments(const ExponentialSeries& series, const ShortStep& step);

 private:
  Dense b_, terms_;
  bool adjoint_;
  Index known_ = 0;
};

// Thrown if a result is not finite, with the mode that grows fastest.
struct Overflow {
  Complex mode;
};
void require_no_overflow(const Dense& a, std::initializer_list<Dense> results);

}  // namespace obsfilt
