// The stabilizing solutions of the algebraic Riccati equations, in the form that SciPy solves:
//
//   discrete:    a' x a - e' x e - (a' x b + s) k + q = 0,  k = inv(r + b' x b) (b' x a + s')
//   continuous:  a' x e + e' x a - (e' x b + s) k + q = 0,  k = inv(r) (b' x e + s')
//
// A solution is stabilizing if the pencil (a - b k, e) is stable by more than rounding.
#pragma once

#include "dense/matrix.hpp"
#include "equations/batch.hpp"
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
  // Whether plain doubling passed its check, which it does only far from the stability boundary.
  bool routine = false;
  bool solved() const { return outcome == Outcome::kSolved; }
};

enum class Effort {
  // Doubling, its check and, if it converges, refinement. kUnverified then proves nothing.
  kFast,
  // Also the extended pencil, and a diagnosis of failure.
  kFull,
};

// The solvers throw only when interrupted or out of memory.
RiccatiSolution solve_riccati(const RiccatiProblem& problem, Effort effort = Effort::kFull);

// As RiccatiProblem, `count` times; s and e may be absent.
struct RiccatiBatch {
  Time time;
  Index count, states, inputs;
  Stack a, b, q, r;
  Stack s = {};
  Stack e = {};
};

// Where a batch's results go, as C-ordered arrays. The entries of an unsolved problem mean nothing.
struct RiccatiResults {
  double* x;                    // (count, states, states)
  double* gain = nullptr;       // (count, inputs, states), if wanted
  Outcome* outcomes = nullptr;  // (count); without it, the work stops at the first failure
};

// Each problem gets the same bits as from `solve_riccati`, whatever its neighbours and `threads`.
// Gives the failure at which the work stopped.
std::optional<Failure> solve_riccati_batch(const RiccatiBatch& batch, const RiccatiResults& results,
                                           Effort effort, int threads);

}  // namespace obsfilt
