// From the covariances of a plant's noise to the matrices through which a unit noise w enters.
#pragma once

#include <optional>

#include "dense/dense.hpp"

namespace obsfilt {

// Thrown for a matrix that is no covariance, with the entry that shows it.
struct CovarianceFault {
  enum Kind { kNegativeVariance, kAsymmetric, kIndefinite } kind;
  Index row = 0, column = 0;
};

// F of full column rank with F F' = covariance, whatever the units of each entry.
Dense covariance_factor(const Dense& covariance);

// [process; sensor] [process; sensor]' = [Q S; S' R].
struct NoiseMatrices {
  Dense process, sensor;
};
NoiseMatrices noise_matrices(const Dense& q, const Dense& r, const std::optional<Dense>& s);

}  // namespace obsfilt
