// The error's response to the noise w, and its covariance.
//
// The covariance is C P C' + D D', where P = A P A' + B B' (or A P + P A' + B B' = 0). Where that
// cancels, a factor of P is summed instead, by F <- [F, A F] and A <- A A.
#pragma once

#include "certificate/error.hpp"

namespace obsfilt::certificate {

// The stable system from w to a stable observer's error; nothing if the error is unbounded.
std::optional<DenseSystem> noise_response(const ErrorDynamics& error);

// The stationary covariance under white noise; infinite where the output holds that noise.
// `minimal` is that of the error's dynamics.
Dense output_covariance(const DenseSystem& system, bool minimal);

}  // namespace obsfilt::certificate
