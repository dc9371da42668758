// The variances t >= 0 of greatest likelihood, by Newton steps within a trust region.
//
// The method is ours. In the terms of variance_likelihood.hpp, all the variances are first scaled
// by t'a / t'b, which is the best common factor if V0 = 0. The curvature is then taken as
//
//   I_ij sqrt(b_i b_j / (a_i a_j)),
//
// which estimates the expected information also far from the maximum: for V = t V_1 it is exact,
// and one step ends the search. Once the steps are short, BFGS updates take over. The trust region
// bounds the factor by which t_j + c / b_j may change. Since t_j b_j is the number of readings that
// noise j explains, a variance can reach zero, or leave it, just when it hardly matters.
#pragma once

#include <functional>

#include "filtering/fitting/variance_likelihood.hpp"

namespace obsfilt::fitting {

struct VarianceFit {
  Values variances;
  // -inf if no start could be evaluated.
  double value;
  // The standard errors. For a variance at zero it is the one that costs about
  // 1/2, and for a noise that reaches no sensor, inf. Empty unless this is clearly a maximum.
  Values errors;
};

// The best of the maxima found from several starts, of which t = 1 is one. `tick` is called after
// each pass, with its value.
VarianceFit fit_variances(VarianceLikelihood& likelihood, const std::function<void(double)>& tick);

}  // namespace obsfilt::fitting
