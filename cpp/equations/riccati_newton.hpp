// Newton's method, which both refines and judges every solution that the fast check did not pass.
//
// With the gain k of x and the closed loop f = a - b k, the left side R(x) of the equation in
// riccati.hpp is stationary in k. So its derivative is that at a fixed gain, and the correction d
// solves the Lyapunov equation
//
//   discrete:    f' d f - e' d e + R(x) = 0
//   continuous:  f' d e + e' d f + R(x) = 0.
//
// The verdict is ours. R(x) is summed in extended precision, so that d measures the error of x, and
// x is accepted once d is small and takes little of the closed loop's stability margin.
#pragma once

#include "equations/riccati_balance.hpp"

namespace obsfilt {

struct Verdict {
  RiccatiSolution solution;
  // Whether a failure is the equation's, so that no better start can mend it.
  bool final = false;
};

// The start and the result are in the balanced units.
Verdict refine_riccati(const BalancedRiccati& equation, Matrix start);

}  // namespace obsfilt
