// The norms and the matrix equations, for the steps that are written in Dense.
#pragma once

#include <optional>

#include "dense/dense.hpp"

namespace obsfilt {

// As in norms.hpp.
double h2_norm(const DenseSystem& system);
double hinf_norm(const DenseSystem& system);
bool proves_gain_below(const DenseSystem& system, double gamma);

// Whether every eigenvalue is stable by more than rounding, as the norms judge it.
bool is_stable(const Dense& a, bool discrete);

// The stationary covariance of x' = a x + b w under white noise; nothing if it is not verified.
std::optional<Dense> gramian(const Dense& a, const Dense& b, bool discrete);

// The stabilizing x of the feedback that spends the least energy in the system's output.
Dense least_output_energy(const DenseSystem& system);

}  // namespace obsfilt
