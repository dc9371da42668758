// The Kalman and H-infinity filters of a regular plant, which needs no reduction.
//
// With the innovation e = y - C s - Du u, both are s' = A s + Bu u + L e with the estimate
// Cz s + Dzu u + J e. The textbook update has K = P C' inv(C P C' + Dw Dw').
#pragma once

#include "gains/lagged_problem.hpp"
#include "model/plant.hpp"

namespace obsfilt::design {

// Whether there are sensors, and each clearly has noise of its own.
bool has_independent_noises(const Dense& dw);

// Whether each clearly has, if the noise that reaches it in one step is counted too.
bool has_independent_innovations(const Plant& plant);

LaggedProblem regular_problem(const Plant& plant, Index delay, bool feedthrough);

// The observer whose state is the predicted x, and then z(k - 1) to z(k - delay).
Observer regular_observer(const Plant& plant, const FilterGains& gains, Index delay);

struct KalmanGains {
  Dense predictor, filter, predicted_covariance, filtered_covariance;
};

// The textbook matrices of the filter with the predictor gain l and the covariance p.
KalmanGains kalman_gains(const Plant& plant, const Dense& l, const Dense& p);

}  // namespace obsfilt::design
