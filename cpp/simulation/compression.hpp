// Smaller systems that give errors the same joint distribution for less work.
#pragma once

#include <optional>
#include <vector>

#include "dense/dense.hpp"

namespace obsfilt::simulation {

// The matrices of a `TrialSystem`, all of one shape; the last serves for every later step.
struct NoiseSteps {
  std::vector<Dense> matrices;
  Index order;
  // From the systems' first states to what they add to the first step's result.
  Dense from_start;
};

// For the errors c s + d w of the systems s' = a s + b w, which share w and start from s = 0. The
// last rows are every error in turn. Nothing unless each b and d is finite.
std::optional<NoiseSteps> noise_steps(const std::vector<DenseSystem>& errors, bool gaussian);

}  // namespace obsfilt::simulation
