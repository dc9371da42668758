// White noise enters only through [b; d] [b; d]', so any factor of that will do. The form whose
// state is the error itself is ours, and is derived at `with_error_as_state`.
//
// The signs of the factors' columns decide the trials of a seed, so the factorizations that set
// them cannot be exchanged for others.
#include "simulation/compression.hpp"

#include <algorithm>

#include "dense/algebra.hpp"
#include "dense/lapack.hpp"
#include "structure/rank_rule.hpp"

namespace obsfilt::simulation {
namespace {

// Above this order the search for a smaller form could cost more than a short study.
constexpr Index kLargestOrderToMerge = 300;
// How much the merged form may magnify rounding.
constexpr double kLargestGain = 1e3;

Dense nonzero_rows(const Dense& m) {
  const Dense sizes = row_largest(m);
  Indices kept;
  for (Index i = 0; i < m.rows(); ++i) {
    if (sizes[i] != 0) kept.push_back(i);
  }
  return take_rows(m, kept);
}

// Orthonormal columns that span the rows, whatever the units of each row. The square factor of
// `pivoted_qr` would be too large where there are thousands of noises.
Dense row_basis(const Dense& gains) {
  const Dense used = nonzero_rows(gains), q = (used / row_largest(used)).t().copy();
  if (q.empty()) return zeros(gains.cols(), 0);
  static const lapack::Routine dgeqp3("dgeqp3"), dorgqr("dorgqr");
  const int rows = q.rows(), columns = q.cols(), count = std::min(rows, columns);
  const int size = 64 * (columns + 1);
  const Dense factors(count, 1), work(size, 1);
  std::vector<int> pivots(columns);
  int info = 0;
  dgeqp3(&rows, &columns, q.data(), &rows, pivots.data(), factors.data(), work.data(), &size,
         &info);
  const Index rank = RankRule(4 * (rows + columns) * kEpsilon).rank(abs(q.diagonal()), 1);
  dorgqr(&rows, &count, &count, q.data(), &rows, factors.data(), work.data(), &size, &info);
  return q.left(rank);
}

// Lower triangular l with l l' = gains gains' and the fewest columns. The trials skip its zeros.
Dense least_factor(const Dense& gains) { return compress_factor(gains * row_basis(gains)); }

// The deviation of each state after four steps, over which the noise has its first effect.
Dense state_sizes(const Dense& a, const Dense& b) {
  const Dense one = b * b.t(), two = one + a * one * a.t(), square = a * a;
  return sqrt(abs((two + square * two * square.t()).diagonal()));
}

bool can_divide_by(const Dense& sizes) { return is_finite(sizes) && is_finite(1 / sizes); }

// The first step and the later ones, if the error e = c s + d w is itself a state.
//
// That is so for a filter of the whole state: s' = k e + r w with r w independent of d w. Then
// e' = c k e + c r w + d w', which takes half the rows, and no more normals than e has entries.
std::optional<std::vector<Dense>> with_error_as_state(const DenseSystem& error) {
  const Dense &a = error.a, &b = error.b, &c = error.c, &d = error.d;
  const Dense states = state_sizes(a, b), outputs = abs(c) * states + row_norms(d);
  if (!can_divide_by(states) || !can_divide_by(outputs)) return std::nullopt;
  const Dense direct = row_basis(d), shared = b * direct;
  const Dense given = hstack({c % states.t(), d * direct}) / outputs;
  const Dense wanted = hstack({a % states.t(), shared}) / states;
  const Dense gain = least_squares(given.t(), wanted.t(), given.cols() * kEpsilon).t();
  if (!(largest(gain) <= kLargestGain &&
        largest(gain * given - wanted) <= tolerances::kEntrywise)) {
    return std::nullopt;
  }
  const Dense dynamics = c * (gain % states / outputs.t()), r = b - shared * direct.t();
  const Dense first = compress_factor(d * direct), later = least_factor(hstack({c * r, d}));
  const Index width = std::max(first.cols(), later.cols());
  return std::vector{hstack({dynamics, padded(first, 0, width - first.cols())}),
                     hstack({dynamics, padded(later, 0, width - later.cols())})};
}

}  // namespace

std::optional<NoiseSteps> noise_steps(const DenseSystem& error) {
  if (!is_finite(error.b) || !is_finite(error.d)) return std::nullopt;
  const Index order = error.a.rows(), outputs = error.c.rows();
  if (0 < outputs && outputs <= order && order <= kLargestOrderToMerge) {
    if (const auto merged = with_error_as_state(error)) return NoiseSteps{*merged, outputs};
  }
  const Dense noise = least_factor(vstack({error.b, error.d}));
  return NoiseSteps{{hstack({vstack({error.a, error.c}), noise})}, order};
}

}  // namespace obsfilt::simulation
