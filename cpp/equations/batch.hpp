// Many equations of one size, and how they are shared among threads.
#pragma once

#include <functional>
#include <optional>

#include "dense/matrix.hpp"
#include "dense/stack.hpp"
#include "equations/outcome.hpp"

namespace obsfilt {

// The first problem of a batch that was not solved.
struct Failure {
  Index problem;
  Outcome outcome;
  ComplexVector modes;
};

// Up to this many states, problems are solved side by side in the lanes of vector registers.
constexpr Index kMostStatesInLanes = 8;
// The most problems in one task of `share_out`.
constexpr Index kTaskSize = 64;

// Calls `solve(first, count)` on consecutive ranges of the problems, until one reports a failure.
// Large problems take turns, and leave the threads to BLAS.
std::optional<Failure> share_out(
    Index problems, Index states, int threads,
    const std::function<std::optional<Failure>(Index first, Index count)>& solve);

}  // namespace obsfilt
