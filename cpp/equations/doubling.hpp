// What the fast Riccati and Lyapunov solvers share. Their checks measure entry (i, j) of a matrix
// against sqrt(d[i] d[j]), where d is about the diagonal of the solution, so they need no
// balancing.
#pragma once

#include <algorithm>
#include <utility>

#include "dense/tile.hpp"
#include "equations/batch.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::tile {

// A series that needs more doublings than this magnifies rounding beyond kFastError.
constexpr int kMostSeriesDoublings = 25;
// Stands for a zero in d, so that only a zero residual passes there.
constexpr double kTiny = 1e-200;

// Calls `work(Number{}, n)` with the kind of number and of size that suit problems of this order.
template <class Work>
void with_best_types(Index states, bool fits_lanes, const Work& work) {
  if (states > kMostStatesInLanes || !fits_lanes) return work(0.0, states);
  if (states == 2) return work(Lanes{}, Fixed<2>{});
  if (states == 3) return work(Lanes{}, Fixed<3>{});
  if (states == 4) return work(Lanes{}, Fixed<4>{});
  work(Lanes{}, states);
}

template <class Number>
void poll_if_large(Index states) {
  if (!kInLanes<Number> && states > 32) poll_interrupt();
}

// The problems that are solved together. Spare lanes repeat the last one.
struct Group {
  Index first, count;

  template <class Number, class Rows, class Columns>
  void load(const Stack& stack, Tile<Number, Rows, Columns> target) const {
    const double* sources[kProblems<Number>];
    for (Index k = 0; k < kProblems<Number>; ++k) {
      sources[k] = stack.data + (first + std::min(k, count - 1)) * stack.stride;
    }
    const Index down = stack.row_stride, across = stack.column_stride;
    for (Index j = 0; j < target.columns; ++j) {
      for (Index i = 0; i < target.rows; ++i) {
        const Index offset = i * down + j * across;
        if constexpr (kInLanes<Number>) {
          Lanes lanes{};
          for (int k = 0; k < simd::kWidth; ++k) lanes[k] = sources[k][offset];
          target(i, j) = lanes;
        } else {
          target(i, j) = sources[0][offset];
        }
      }
    }
  }

  // Writes column after column to the group's places in an array with one matrix per problem.
  template <class Source>
  void store(Source source, double* all) const {
    for (Index k = 0; k < count; ++k) {
      double* target = all + (first + k) * source.size();
      for (Index i = 0; i < source.size(); ++i) target[i] = lane(source[i], k);
    }
  }
};

template <class Number>
Number root(Number value) {
  if constexpr (kInLanes<Number>) {
    for (int k = 0; k < simd::kWidth; ++k) value[k] = std::sqrt(value[k]);
    return value;
  } else {
    return std::sqrt(value);
  }
}

// a <- factor (a + a').
template <class Square>
void add_transpose(Square a, double factor) {
  for (Index j = 0; j < a.rows; ++j) {
    for (Index i = j; i < a.rows; ++i) a(i, j) = a(j, i) = factor * a(i, j) + factor * a(j, i);
  }
}

// The shift of the Cayley transform that takes modes of about this modulus nearest to zero. The
// odd factor keeps it off the unstable eigenvalues of simple plants.
template <class Number, class Size>
Number cayley_shift(Tile<Number, Size> a) {
  const Number modulus = mean_modulus(Tile<Number, Index>{a.data, a.rows, a.columns});
  return modulus > 0 ? 1.13 * modulus : Number{} + 1.13;
}

// Turns s x + x s' + q = 0 into the discrete equation with the same solution: overwrites s with
// its Cayley transform and `resolvent` with what `transform_source` needs.
template <class Square, class Number>
void transform_dynamics(Square s, Number shift, Square resolvent) {
  copy(s, resolvent);
  add_to_diagonal(resolvent, -shift);
  invert(resolvent);
  for (Index i = 0; i < s.size(); ++i) s[i] = 2 * shift * resolvent[i];
  add_to_diagonal(s, 1.0);
}

template <class Square, class Number>
void transform_source(Square q, Number shift, Square resolvent, Scratch<Number> scratch) {
  const auto product = scratch.square(q.rows);
  multiply(resolvent, q, product);
  multiply<kTransposeRight | kSymmetric>(product, resolvent, q);
  for (Index i = 0; i < q.size(); ++i) q[i] *= 2 * shift;
}

// reach += weight diag(s diag(d) s').
template <class Square, class Column, class Number>
void add_reach(Square s, Column d, Number weight, Column reach) {
  for (Index j = 0; j < s.rows; ++j) {
    const Number factor = weight * d[j];
    for (Index i = 0; i < s.rows; ++i) reach[i] += s(i, j) * factor * s(i, j);
  }
}

// Overwrites x with the sum of s^k x s'^k over all k, by doubling, and tells whether it converged
// to the square of `tolerance`. Overwrites s. `reach` becomes about the diagonal of the same sum
// for the source diag(x).
template <class Square, class Column, class Number>
Truth<Number> sum_series(Square s, Square x, Column reach, double tolerance,
                         Scratch<Number> scratch) {
  const auto n = s.rows;
  auto product = scratch.square(n);
  const auto d = scratch.column(n);
  for (Index i = 0; i < n; ++i) reach[i] = Number{};
  Truth<Number> converged{}, finished{};
  double terms = 1;
  for (int step = 0; step < kMostSeriesDoublings; ++step, terms *= 2) {
    poll_if_large<Number>(n);
    multiply(s, x, product);
    multiply<kAdd | kTransposeRight | kSymmetric>(product, s, x);
    Number trace{};
    for (Index i = 0; i < n; ++i) {
      d[i] = abs(x(i, i));
      trace += s(i, i);
    }
    add_reach(s, d, Number{} + terms, reach);
    // What remains of the sum is of the fourth order in s. No stable s has a trace as large as n.
    const Truth<Number> small = squared_norm(s) <= tolerance;
    const Truth<Number> ends = !finished && (small || !(abs(trace) < double(n)));
    converged = converged || (ends && small);
    finished = finished || ends;
    if (!any(!finished)) break;
    if (any(ends)) clear(s, ends);
    multiply(s, s, product);
    std::swap(s, product);
  }
  return converged;
}

// About the rounding errors on the diagonal of a residual that holds products of a and x. By luck a
// computed residual can be far smaller, and so cannot vouch for x alone.
template <class Square, class Number, class Size>
void estimate_rounding(Time time, Square a, Tile<Number, Size, Fixed<1>> d,
                       Tile<Number, Size, Fixed<1>> rounding) {
  for (Index i = 0; i < d.rows; ++i) rounding[i] = Number{};
  add_reach(a, d, Number{} + 1, rounding);
  for (Index i = 0; i < d.rows; ++i) {
    rounding[i] =
        kEpsilon / 4 * (time == Time::kDiscrete ? rounding[i] : root(rounding[i]) * root(d[i]));
  }
}

// Carries a continuous residual and its rounding over to the discrete equation.
template <class Square, class Column, class Number>
void transform_residual(Square residual, Column rounding, Number shift, Square resolvent,
                        Scratch<Number> scratch) {
  transform_source(residual, shift, resolvent, scratch);
  const Column original = scratch.column(residual.rows);
  for (Index i = 0; i < residual.rows; ++i) original[i] = std::exchange(rounding[i], Number{});
  add_reach(resolvent, original, 2 * shift, rounding);
}

// Whether a discrete residual, and the rounding in it, stay small when they are magnified.
template <class Square, class Column, class Number>
Truth<Number> is_accurate(Square residual, Column rounding, Column d, Number magnification,
                          Scratch<Number> scratch) {
  const auto n = residual.rows;
  const auto weights = scratch.column(n), squares = scratch.column(n);
  for (Index i = 0; i < n; ++i) {
    weights[i] = 1 / d[i];
    const Number least = kEpsilon + rounding[i] * weights[i];
    squares[i] = least * least;
  }
  for (Index j = 0; j < n; ++j) {
    const Number weight = weights[j];
    for (Index i = 0; i < n; ++i) {
      squares[i] += (residual(i, j) * weights[i]) * (residual(i, j) * weight);
    }
  }
  const Number bar = tolerances::kFastError / magnification;
  Truth<Number> accurate = bar > 0;
  for (Index i = 0; i < n; ++i) accurate = accurate && squares[i] <= bar * bar;
  return accurate;
}

// The factor by which errors of the relative size d grow in the solution.
template <class Number, class Size>
Number largest_magnification(Tile<Number, Size, Fixed<1>> reach, Tile<Number, Size, Fixed<1>> d) {
  Number largest{};
  for (Index i = 0; i < d.rows; ++i) largest = max(largest, reach[i] / d[i]);
  return 1 + largest;
}

}  // namespace obsfilt::tile
