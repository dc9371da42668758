// What the exact zeros of a matrix say: which states act on which.
#pragma once

#include "dense/dense.hpp"

namespace obsfilt {

// The states in `sources`, and those on which they act through a chain of nonzero entries.
Chosen reached_from(const Dense& a, Chosen sources);

// The rows that are not zero.
Chosen nonzero_rows(const Dense& m);

// Entry (i, j) is 1 if state j is state i, or acts on it through any chain of others, and else 0.
Dense paths(const Dense& a);

// The groups of states that act on each other, in an order that makes `a` block upper triangular.
// Those that act on the fewest states come first. For a symmetric `a` they are its uncoupled parts.
std::vector<Indices> ordered_blocks(const Dense& a);

// The rows and columns of each diagonal block, once `m` is permuted to have the most. A row or
// column of zeros is a part by itself.
struct UncoupledPart {
  Indices rows, columns;
};
std::vector<UncoupledPart> uncoupled_parts(const Dense& m);

}  // namespace obsfilt
