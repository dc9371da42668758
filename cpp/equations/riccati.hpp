// The stabilizing solutions of the algebraic Riccati equations, in the form that SciPy solves:
//
//   discrete:    a' x a - e' x e - (a' x b + s) k + q = 0,  k = inv(r + b' x b) (b' x a + s')
//   continuous:  a' x e + e' x a - (e' x b + s) k + q = 0,  k = inv(r) (b' x e + s')
//
// A solution is stabilizing if the pencil (a - b k, e) is stable by more than rounding.
#pragma once

#include "dense/matrix.hpp"
#include "equations/outcome.hpp"

namespace obsfilt {

// q and r are symmetric, and may be singular or indefinite. An empty s is zero; an empty e is the
// identity.
struct RiccatiProblem {
  Time time;
  Matrix a, b, q, r;
  Matrix s = {};
  Matrix e = {};
};

struct RiccatiSolution {
  Outcome outcome = Outcome::kUnverified;
  Matrix x = {};
  Matrix gain = {};  // k
  ComplexVector modes = {};
  bool solved() const { return outcome == Outcome::kSolved; }
};

enum class Effort {
  // Doubling and its check alone. A failure is kUnverified, and proves nothing.
  kFast,
  // Then Newton's method, the extended pencil, and a diagnosis of failure.
  kFull,
};

// Throws only when interrupted or out of memory.
RiccatiSolution solve_riccati(const RiccatiProblem& problem, Effort effort = Effort::kFull);

}  // namespace obsfilt
