// Gaussian noise enters only through [b; d] [b; d]', so any factor of that will do. Other noise
// must keep its entries. The form whose state is the error itself is ours, and is derived at
// `merged`.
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

// The columns of the identity for the entries of w that have a gain.
Dense entry_basis(const Dense& gains) {
  const Dense sizes = row_largest(gains.t());
  Chosen used;
  for (Index j = 0; j < sizes.rows(); ++j) used.push_back(sizes[j] != 0);
  const Indices entries = indices_where(used);
  const Dense basis = zeros(gains.cols(), entries.size());
  for (Index j = 0; j < basis.cols(); ++j) basis(entries[j], j) = 1;
  return basis;
}

// A factor of the stacked blocks. Equal blocks get equal rows, so equal observers get equal errors.
Dense joint_factor(const std::vector<Dense>& blocks, Dense (*factor)(const Dense&)) {
  if (blocks.size() == 1) return factor(blocks[0]);
  std::vector<Dense> distinct;
  Indices rows;
  for (const Dense& block : blocks) {
    Index first = 0;
    auto same = distinct.begin();
    for (; same != distinct.end(); first += same++->rows()) {
      if (same->rows() == block.rows() && is_zero(*same - block)) break;
    }
    if (same == distinct.end()) distinct.push_back(block);
    for (Index i = 0; i < block.rows(); ++i) rows.push_back(first + i);
  }
  return take_rows(factor(vstack(distinct)), rows);
}

// The deviation of each state after four steps, over which the noise has its first effect.
Dense state_sizes(const Dense& a, const Dense& b) {
  const Dense one = b * b.t(), two = one + a * one * a.t(), square = a * a;
  return sqrt(abs((two + square * two * square.t()).diagonal()));
}

bool can_divide_by(const Dense& sizes) { return is_finite(sizes) && is_finite(1 / sizes); }

// e' = dynamics e + carried w + d w', where `carried` is zero on the part of w that d may see.
struct Merged {
  Dense dynamics, carried;
};

// That form, if the error e = c s + d w is itself a state. `direct` spans the rows of d.
//
// That is so for a filter of the whole state: s' = k e + r w with r w independent of d w. Then
// e' = c k e + c r w + d w', which takes half the rows, and no more normals than e has entries.
std::optional<Merged> merged(const DenseSystem& error, const Dense& direct) {
  const Index order = error.a.rows();
  if (error.c.rows() == 0 || error.c.rows() > order || order > kLargestOrderToMerge) {
    return std::nullopt;
  }
  const Dense &a = error.a, &b = error.b, &c = error.c, &d = error.d;
  const Dense states = state_sizes(a, b), outputs = abs(c) * states + row_norms(d);
  if (!can_divide_by(states) || !can_divide_by(outputs)) return std::nullopt;
  const Dense shared = b * direct;
  const Dense given = hstack({c % states.t(), d * direct}) / outputs;
  const Dense wanted = hstack({a % states.t(), shared}) / states;
  const Dense gain = least_squares(given.t(), wanted.t(), given.cols() * kEpsilon).t();
  if (!(largest(gain) <= kLargestGain &&
        largest(gain * given - wanted) <= tolerances::kEntrywise)) {
    return std::nullopt;
  }
  return Merged{c * (gain % states / outputs.t()), c * (b - shared * direct.t())};
}

// The first step and the later ones. A step draws the direct part of w one step ahead of the rest,
// so errors that share w are merged all or none.
std::optional<NoiseSteps> with_errors_as_state(const std::vector<DenseSystem>& errors,
                                               bool gaussian) {
  std::vector<Dense> firsts, laters;
  for (const DenseSystem& error : errors) firsts.push_back(error.d);
  const Dense d = vstack(firsts), direct = gaussian ? row_basis(d) : entry_basis(d);
  Dense dynamics;
  firsts.clear();
  for (const DenseSystem& error : errors) {
    const std::optional<Merged> form = merged(error, direct);
    if (!form) return std::nullopt;
    dynamics = block_diagonal(dynamics, form->dynamics);
    firsts.push_back(error.d * direct);
    laters.push_back(gaussian ? hstack({form->carried, error.d}) : form->carried + error.d);
  }
  const Dense first = gaussian ? joint_factor(firsts, compress_factor) : d;
  const Dense later = gaussian ? joint_factor(laters, least_factor) : vstack(laters);
  const Index width = std::max(first.cols(), later.cols());
  return NoiseSteps{{hstack({dynamics, padded(first, 0, width - first.cols())}),
                     hstack({dynamics, padded(later, 0, width - later.cols())})},
                    dynamics.rows(),
                    true};
}

}  // namespace

std::optional<NoiseSteps> noise_steps(const std::vector<DenseSystem>& errors, bool gaussian) {
  for (const DenseSystem& error : errors) {
    if (!is_finite(error.b) || !is_finite(error.d)) return std::nullopt;
  }
  if (auto steps = with_errors_as_state(errors, gaussian)) return steps;
  Dense a, c;
  std::vector<Dense> gains;
  for (const DenseSystem& error : errors) {
    a = block_diagonal(a, error.a);
    c = block_diagonal(c, error.c);
    gains.insert(gains.begin() + gains.size() / 2, error.b);
    gains.push_back(error.d);
  }
  const bool alone = errors.size() == 1;
  const Dense noise = !gaussian ? vstack(gains)
                      : alone   ? least_factor(vstack(gains))
                                : joint_factor(gains, least_factor);
  return NoiseSteps{{hstack({vstack({a, c}), noise})}, a.rows(), false};
}

}  // namespace obsfilt::simulation
