// The extended pencil of a Riccati equation (Van Dooren 1981), which inverts neither r nor e.
#pragma once

#include "equations/riccati.hpp"

namespace obsfilt {

class RiccatiPencil {
 public:
  // The problem's s is not empty. The pencil is most accurate if x is about `size`.
  RiccatiPencil(const RiccatiProblem& problem, double size);

  // Whether every number is an eigenvalue, as when r + b' x b is singular for every solution x.
  bool singular() const;
  // An unchecked x from the stable deflating subspace, by the QZ algorithm; empty if there is none.
  Matrix solve();
  // After `solve`: the points of the stability boundary that are eigenvalues to within rounding.
  ComplexVector boundary_modes() const;

 private:
  Time time_;
  Index states_;
  double size_;
  Matrix left_, right_;
  ComplexVector modes_;
};

}  // namespace obsfilt
