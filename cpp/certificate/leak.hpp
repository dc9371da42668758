// How much of what an observer should ignore reaches its error, entry by entry.
//
// For any map T, with R and Rz its `residuals`, the error's response to an input (B, D) is exactly
//
//   X = (qI - A)^-1 B,    P = H (qI - F)^-1,
//   error = P (G D - T B) + J D  +  (P R + Rz) X.
//
// The second part is what an analysis in the state s - T x misses. If T is a witness, neither part
// is a small difference of large responses. Each is compared, at each frequency, with the response
// of the same entry of z to the same input. The method is ours.
#pragma once

#include "certificate/follower.hpp"

namespace obsfilt::certificate {

struct Leaks {
  // For each input other than w.
  Dense inputs;
  // For each entry of z: what T misses of the plant's free motions.
  Dense motions;
  // Whether T misses enough of the response to w to change a norm.
  bool misses_noise;

  double worst() const { return largest(vstack({inputs, motions})); }
};

// The leaks of the inputs, and of the motions from the columns of `starts`. If those were computed,
// a response within their relative `start_error` is none.
Leaks measure_leaks(const ExplicitForm& form, const Follower& follower, const Dense& t,
                    const Dense& starts, double start_error = 0);

}  // namespace obsfilt::certificate
