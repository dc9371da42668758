// Newton's method, which both refines and judges every solution that the fast check did not pass.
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
