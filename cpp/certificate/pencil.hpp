// Solves a descriptor system for its outputs, in terms of its inputs and their advances.
//
// The designs never use this reduction, so a fault in theirs cannot hide behind the same fault
// here. Each algebraic row is solved for a free variable if it sees one, and else for a state,
// whose own equation then becomes algebraic, one advance later. The method is ours. In continuous
// time, read "derivative" for "advance".
#pragma once

#include "dense/dense.hpp"

namespace obsfilt::certificate {

// The coefficients of a polynomial in the advance q, the constant first.
using Polynomial = std::vector<Dense>;

// s' = A s + B v + Bf f and output = C s + D(q) v + Df f, wherever constraints(q) v = 0. Here f is
// what the equations leave free. The state is s = start x - lift(q) v.
struct Solution {
  Dense a, b, bf, c, df;
  Polynomial d, constraints;
  Dense start;
  Polynomial lift;
};

// Solves E x' = A x + B v, output = C x + D v, given in balanced form; `tol` decides ranks.
Solution solve_pencil(const Dense& e, const DenseSystem& system, double tol);

// A proper system from the highest advance of v, and f; registers hold the others.
struct ProperSystem : DenseSystem {
  // For each lower advance, what it adds to the first state.
  std::vector<Dense> preload;
};
ProperSystem with_registers(const Solution& solution);

}  // namespace obsfilt::certificate
