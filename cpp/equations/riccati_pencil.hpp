// The extended pencil of a Riccati equation, which inverts neither r nor e. SciPy's
// solve_discrete_are gives it after Van Dooren (1981). It states the conditions of optimal control
// on the state, the costate and the input:
//
//   discrete:    [ a   0   b ]       [ e   0   0 ]    continuous:  [ a   0   b ]       [ e  0   0 ]
//                [-q   e' -s ]  - z  [ 0   a'  0 ]                 [-q  -a' -s ]  - z  [ 0  e'  0 ]
//                [ s'  0   r ]       [ 0  -b'  0 ]                 [ s'  b'  r ]       [ 0  0   0 ]
//
// The columns [I; x e; -k] span its stable deflating subspace, as substitution in the equations of
// riccati.hpp shows. So any basis [u1; u2; u3] of that subspace gives x = u2 inv(e u1).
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
