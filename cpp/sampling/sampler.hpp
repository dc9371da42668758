// x' = A x + B u + Bw w, with u held and w white, over intervals of any length.
#pragma once

#include <vector>

#include "dense/graphs.hpp"
#include "sampling/series.hpp"

namespace obsfilt {

// x(h) = transition x(0) + held u + by_mean m + beyond_mean v. Here m is the mean of w over the
// interval, times sqrt(h); m and v are independent, with unit covariance. Parts that share no noise
// share no column of `beyond_mean`, which has at most a column for each state.
struct Interval {
  Dense transition, held, by_mean, beyond_mean;
};

// Whether `beyond_mean` must have full column rank, which costs an SVD.
enum class NoiseColumns { kAny, kFewest };

// The products of the Taylor series are shared by all lengths, so a further interval costs sums of
// them and a QR factorization; and one more of each for every halving that brings h below 1 / |A|.
// A sampler learns as it is used, so each thread needs its own.
class Sampler {
 public:
  // Copies what it needs.
  Sampler(const Dense& a, const Dense& b, const Dense& bw);

  // For h >= 0. Throws Overflow.
  Interval over(double h, NoiseColumns columns = NoiseColumns::kAny);

 private:
  Dense a_, inputs_;
  // The columns of Bw among the inputs.
  Span noises_;
  ExponentialSeries series_;
  // The states and noises of each part that has both; then the response to those noises, in turn.
  std::vector<UncoupledPart> parts_;
  ImpulseResponse response_;
};

}  // namespace obsfilt
