// Checks of a finished time-varying filter, from its matrices and the plant's alone.
#pragma once

#include "filtering/finite_horizon/design.hpp"

namespace obsfilt::recursion {

// Throws AccuracyError unless [A By; C Dy] [T; C] = [T' A; Cz] at every step, to the relative
// tolerance `leak`.
void verify_unbiased(const FilterProblem& problem, const VaryingObserver& observer, double leak);

// Throws AccuracyError unless the gain from the weighted start and w to the errors is below
// `gamma`.
void verify_gamma(const FilterProblem& problem, const VaryingObserver& observer, double gamma);

}  // namespace obsfilt::recursion
