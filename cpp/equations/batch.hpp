// Many equations of one size, and how they are shared among threads.
#pragma once

#include <functional>
#include <optional>

#include "dense/matrix.hpp"
#include "equations/outcome.hpp"

namespace obsfilt {

// A view of one matrix for each problem, as strides in doubles. With `step` 0 all share one matrix;
// without `data` the matrix is absent.
struct Stack {
  const double* data = nullptr;
  Index step = 0, down = 0, across = 0;

  static Stack shared(const ConstRef& matrix) {
    return {matrix.size() > 0 ? matrix.data() : nullptr, 0, 1, matrix.outerStride()};
  }
  Stack transposed() const { return {data, step, across, down}; }
  // A copy of one problem's matrix; empty if it is absent.
  Matrix matrix(Index problem, Index rows, Index columns) const;
};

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
