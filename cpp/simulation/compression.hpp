// Smaller systems that give the error the same distribution from fewer normal numbers.
#pragma once

#include <optional>
#include <vector>

#include "dense/dense.hpp"

namespace obsfilt::simulation {

// The matrices of a `TrialSystem`, all of one shape; the last serves for every later step.
struct NoiseSteps {
  std::vector<Dense> matrices;
  Index order;
};

// For the error c s + d w of s' = a s + b w, from s = 0. Nothing unless b and d are finite.
std::optional<NoiseSteps> noise_steps(const DenseSystem& error);

}  // namespace obsfilt::simulation
