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

Dense stacked(const std::vector<Dense>& blocks) {
  return blocks.size() == 1 ? blocks[0] : vstack(blocks);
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

// e' = dynamics e + carried w + d w', where `carried` is zero on `direct`, which spans the rows of
// d.
struct Merged {
  Dense dynamics, carried, direct;
};

// That form, if the error e = c s + d w is itself a state.
//
// That is so for a filter of the whole state: s' = k e + r w with r w independent of d w. Then
// e' = c k e + c r w + d w', which takes half the rows, and no more normals than e has entries.
std::optional<Merged> merged(const DenseSystem& error, bool gaussian) {
  const Index order = error.a.rows();
  if (error.c.rows() == 0 || error.c.rows() > order || order > kLargestOrderToMerge) {
    return std::nullopt;
  }
  const Dense &a = error.a, &b = error.b, &c = error.c, &d = error.d;
  const Dense states = state_sizes(a, b), outputs = abs(c) * states + row_norms(d);
  if (!can_divide_by(states) || !can_divide_by(outputs)) return std::nullopt;
  const Dense direct = gaussian ? row_basis(d) : entry_basis(d), shared = b * direct;
  const Dense given = hstack({c % states.t(), d * direct}) / outputs;
  const Dense wanted = hstack({a % states.t(), shared}) / states;
  const Dense gain = least_squares(given.t(), wanted.t(), given.cols() * kEpsilon).t();
  if (!(largest(gain) <= kLargestGain &&
        largest(gain * given - wanted) <= tolerances::kEntrywise)) {
    return std::nullopt;
  }
  return Merged{c * (gain % states / outputs.t()), c * (b - shared * direct.t()), direct};
}

// Some rows of a step in which the direct part of w is new, and the rest is that of the step
// before.
struct RowMatrix {
  Dense dynamics, from_start, old_noise, new_noise;
};

// The first step, which has no old noise, and the later ones. Every row is kept as a state.
NoiseSteps staggered(const std::vector<RowMatrix>& blocks, const Dense& direct, bool gaussian) {
  std::vector<Dense> dynamics, from_start, firsts, laters;
  for (const RowMatrix& rows : blocks) {
    dynamics.push_back(rows.dynamics);
    from_start.push_back(rows.from_start);
    firsts.push_back(gaussian ? rows.new_noise * direct : rows.new_noise);
    laters.push_back(gaussian ? hstack({rows.old_noise, rows.new_noise})
                              : rows.old_noise + rows.new_noise);
  }
  const Dense a = stacked(dynamics);
  const Dense first = gaussian ? joint_factor(firsts, compress_factor) : stacked(firsts);
  const Dense later = gaussian ? joint_factor(laters, least_factor) : stacked(laters);
  const Index width = std::max(first.cols(), later.cols());
  return {{hstack({a, padded(first, 0, width - first.cols())}),
           hstack({a, padded(later, 0, width - later.cols())})},
          a.rows(),
          stacked(from_start)};
}

// m as the columns from `first` on, of so many.
Dense placed(const Dense& m, Index first, Index columns) {
  return hstack({zeros(m.rows(), first), m, zeros(m.rows(), columns - first - m.cols())});
}

// Several errors, of which some are merged, in the timing of those. With D for the `direct` part of
// w in any error, and r = b (I - D D'):
//
//  - A merged error whose own direct part is smaller reads the rest from a state p' = D' w.
//  - Any other has the state t = s - r w_old, so t' = a t + a r w_old + (b - r) w, and
//    e = c t + c r w_old + d w.
//
// The rows are every t, then p, then every error.
NoiseSteps partly_merged(const std::vector<DenseSystem>& errors,
                         const std::vector<std::optional<Merged>>& forms, bool gaussian) {
  std::vector<Dense> feedthroughs;
  for (const DenseSystem& error : errors) feedthroughs.push_back(error.d);
  const Dense d = vstack(feedthroughs), direct = gaussian ? row_basis(d) : entry_basis(d);
  Index starts = 0, apart = 0, held = 0;
  for (std::size_t i = 0; i < errors.size(); ++i) {
    starts += errors[i].a.rows();
    if (!forms[i]) apart += errors[i].a.rows();
    if (forms[i] && forms[i]->direct.cols() != direct.cols()) held = direct.cols();
  }
  const Index order = apart + held + d.rows();
  std::vector<RowMatrix> states, outputs;
  Index start = 0, state = 0, output = apart + held;
  for (std::size_t i = 0; i < errors.size(); ++i) {
    const DenseSystem& error = errors[i];
    const Dense from_start = placed(error.c, start, starts);
    if (const std::optional<Merged>& form = forms[i]) {
      const Dense dynamics = placed(form->dynamics, output, order);
      Dense carried = form->carried;
      if (form->direct.cols() != direct.cols()) {
        dynamics.cols({apart, held}).assign(carried * direct);
        carried = carried - carried * direct * direct.t();
      }
      outputs.push_back({dynamics, from_start, carried, error.d});
    } else {
      const Dense seen = error.b * direct * direct.t(), r = error.b - seen;
      states.push_back(
          {placed(error.a, state, order), placed(error.a, start, starts), error.a * r, seen});
      outputs.push_back({placed(error.c, state, order), from_start, error.c * r, error.d});
      state += error.a.rows();
    }
    start += error.a.rows();
    output += error.c.rows();
  }
  states.push_back(
      {zeros(held, order), zeros(held, starts), zeros(held, d.cols()), direct.t().top(held)});
  states.insert(states.end(), outputs.begin(), outputs.end());
  return staggered(states, direct, gaussian);
}

NoiseSteps unmerged(const std::vector<DenseSystem>& errors, bool gaussian) {
  Dense a, c;
  std::vector<Dense> gains;
  for (const DenseSystem& error : errors) {
    a = block_diagonal(a, error.a);
    c = block_diagonal(c, error.c);
    gains.insert(gains.begin() + gains.size() / 2, error.b);
    gains.push_back(error.d);
  }
  if (errors.size() == 1) gains = {vstack(gains)};
  const Dense dynamics = vstack({a, c});
  const Dense noise = gaussian ? joint_factor(gains, least_factor) : vstack(gains);
  return {{hstack({dynamics, noise})}, a.rows(), dynamics};
}

}  // namespace

std::optional<NoiseSteps> noise_steps(const std::vector<DenseSystem>& errors, bool gaussian) {
  std::vector<std::optional<Merged>> forms;
  bool any_merged = false;
  for (const DenseSystem& error : errors) {
    if (!is_finite(error.b) || !is_finite(error.d)) return std::nullopt;
    any_merged |= forms.emplace_back(merged(error, gaussian)).has_value();
  }
  if (!any_merged) return unmerged(errors, gaussian);
  if (errors.size() > 1) return partly_merged(errors, forms, gaussian);
  const Merged& form = *forms[0];
  return staggered({{form.dynamics, errors[0].c, form.carried, errors[0].d}}, form.direct,
                   gaussian);
}

}  // namespace obsfilt::simulation
