// The Lyapunov equations
//
//   discrete:    a x a' - x + q = 0
//   continuous:  a x + x a' + q = 0
//
// The solvers throw only when interrupted or out of memory.
#pragma once

#include <optional>

#include "dense/matrix.hpp"
#include "equations/batch.hpp"
#include "equations/outcome.hpp"

namespace obsfilt {

struct LyapunovSolution {
  Outcome outcome = Outcome::kUnverified;
  Matrix x = {};
  ComplexVector modes = {};
  bool solved() const { return outcome == Outcome::kSolved; }
};

// For any a, stable or not, and any q, symmetric or not.
LyapunovSolution solve_lyapunov(Time time, const ConstRef& a, const ConstRef& q);

// The solution if a is stable by more than rounding; otherwise nothing.
std::optional<Matrix> solve_stable_lyapunov(Time time, const ConstRef& a, const ConstRef& q);

struct LyapunovBatch {
  Time time;
  Index count, states;
  Stack a, q;
};

// As `solve_lyapunov` on each problem, into a C-ordered array; stops at the first failure.
std::optional<Failure> solve_lyapunov_batch(const LyapunovBatch& batch, double* x, int threads);

}  // namespace obsfilt
