// A linear system, and the scaling of its states.
#pragma once

#include <vector>

#include "dense/matrix.hpp"

namespace obsfilt {

// x' = a x + b w with the output c x + d w.
struct System {
  Matrix a, b, c, d;
  bool discrete = false;
};

// The strongly connected components of a's graph, in an order that makes `a` block upper
// triangular (Tarjan's algorithm, with an explicit stack).
std::vector<std::vector<Index>> irreducible_blocks(const Matrix& a);

// Powers of two s such that, in the state x / s, each state is driven about as strongly as it
// drives. They follow the units of the states, and ignore those of time, input and output. Only
// where a has integrators, which have no rate of their own, does the gain from w to the output set
// one.
Vector balancing_scales(const System& system);

// The same system in the state x / scales.
System rescaled(System system, const Vector& scales);

// The power of two that brings `size` into [1/2, 1); 1 for a size of zero.
double normalizer(double size);

// The largest magnitude of an entry; 0 for an empty matrix.
inline double largest_entry(const ConstRef& m) { return m.size() ? m.cwiseAbs().maxCoeff() : 0; }

}  // namespace obsfilt
