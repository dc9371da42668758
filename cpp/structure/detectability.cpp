#include "structure/detectability.hpp"

#include "dense/graphs.hpp"

namespace obsfilt {
namespace {

// A state that no row sees is eliminated only if that is this many times better conditioned.
constexpr double kReluctance = 16;

Index count_unseen(const Dense& a, const Dense& c) {
  return indices_where(seen_states(a, c), false).size();
}

// The modes that are not far inside the region, and those too near to be split from them.
Chosen suspect_modes(const Spectrum& spectrum, const Region& region, double size) {
  const Modes& modes = spectrum.modes;
  Chosen suspect(modes.size());
  for (std::size_t i = 0; i < modes.size(); ++i) suspect[i] = !region.holds(modes[i], size);
  const Indices outside = indices_where(suspect);
  if (outside.empty() || all_of(suspect)) return suspect;
  const Dense radii = mode_radii(spectrum.form, modes.data(), tolerances::kSeparation * size);
  for (std::size_t i = 0; i < modes.size(); ++i) {
    for (const Index j : outside) {
      suspect[i] = suspect[i] || std::abs(modes[i] - modes[j]) <= radii[i] + radii[j];
    }
  }
  return suspect;
}

// An unobservable invariant subspace that holds all the undetectable modes, and maybe more.
//
// Its basis starts with the unit vectors of the unseen states, so their zeros stay exact. Of the
// rest only the suspects go through the staircase, which is the more accurate the shorter it is.
Subspace hidden_suspects(const Dense& a, const Dense& c, const Region& region, RankRule& rule,
                         double size) {
  const Chosen is_seen = seen_states(a, c);
  const Indices seen = indices_where(is_seen);
  const Dense unit = identity(a.rows());
  const Subspace by_zeros{take_cols(unit, indices_where(is_seen, false)), take_cols(unit, seen)};
  const Spectrum spectrum(take_rows(take_cols(a, seen), seen), size);
  const Chosen suspect = suspect_modes(spectrum, region, size);
  if (indices_where(suspect).empty()) return by_zeros;
  const Subspace leading = spectrum.with_leading(suspect);
  const Dense tried = by_zeros.outside * leading.inside;
  const Subspace hidden = unobservable(tried.t() * a * tried, c * tried, rule, size);
  if (hidden.dim() == 0) return by_zeros;
  return {hstack({by_zeros.inside, tried * hidden.inside}),
          hstack({tried * hidden.outside, by_zeros.outside * leading.outside})};
}

bool is_cut_from(const Dense& block, const Dense& data) {
  const Entries entries(data, kInfinity);
  for (Index j = 0; j < block.cols(); ++j) {
    for (Index i = 0; i < block.rows(); ++i) {
      if (block(i, j) != 0 && !entries.has(block(i, j))) return false;
    }
  }
  return true;
}

}  // namespace

Entries::Entries(const Dense& m, double bound) {
  for (Index j = 0; j < m.cols(); ++j) {
    for (Index i = 0; i < m.rows(); ++i) {
      if (m(i, j) != 0 && std::abs(m(i, j)) <= bound) sorted_.push_back(m(i, j));
    }
  }
  std::sort(sorted_.begin(), sorted_.end());
}

bool Entries::has(double value) const {
  return std::binary_search(sorted_.begin(), sorted_.end(), value);
}

Chosen seen_states(const Dense& a, const Dense& c) {
  return reached_from(a.t(), nonzero_rows(c.t()));
}

Undetectable undetectable(const Dense& a, const Dense& c, const Region& region, RankRule& rule,
                          double size) {
  const Subspace hidden = hidden_suspects(a, c, region, rule, size);
  if (hidden.dim() == 0) return {hidden, {}};
  const ModalSplit bad = split_modes(hidden.inside.t() * a * hidden.inside, region, size, false);
  return {{hidden.inside * bad.inside, hstack({hidden.inside * bad.outside, hidden.outside})},
          bad.modes};
}

// What z does not see is set aside before the modes are sorted, so that a slow one never has to be
// split from an integrator beside it.
HiddenModes hidden_modes(const Dense& a, const Dense& c, const Dense& z, const Region& region,
                         RankRule& rule, double size, const Dense& data) {
  const Dense hidden = hidden_suspects(a, c, region, rule, size).inside;
  HiddenModes found{hidden.left(0)};
  if (hidden.empty()) return found;
  const Dense block = hidden.t() * a * hidden;
  // Entries that the reduction has not touched hold no rounding of ours.
  const bool is_data = block.rows() == count_unseen(a, c) && is_cut_from(block, data);
  std::optional<double> parent;
  if (!is_data) parent = size;
  if (const Spectrum own(block, parent); all_of(region.sort(own))) {
    if (is_data) return found;
    const Spectrum whole(a, size);
    const Chosen inside = region.sort(whole);
    for (const Complex mode : own.modes)
      found.scattered |= !inside[nearest_mode(whole.modes, mode)];
    return found;
  }

  const Dense shown = z * hidden;
  const double own_size = is_data ? std::max(size_of(block), tolerances::kRounding * size) : size;
  // z is judged by the inclusion tolerance, since it inherits the error of the subspace.
  const Dense weighted = shown * (own_size / size * rule.tol / rule.inclusion());
  const Subspace idle = hidden_suspects(block, weighted, region, rule, own_size);
  // A staircase takes modes that are within its tolerance for equal, and leaves their mean.
  if (idle.dim() > count_unseen(block, weighted)) parent = own_size;
  const ModalSplit bad =
      split_modes(idle.outside.t() * block * idle.outside, region, parent, false);
  found.idle = hidden * idle.inside;
  found.unstable = bad.modes;
  found.moved = rows_in_use(shown * idle.outside * bad.inside, rule.inclusion() * size);
  found.doubtful = std::all_of(bad.modes.begin(), bad.modes.end(), [&](Complex mode) {
    return region.contains(mode, tolerances::kRounding * own_size);
  });
  return found;
}

Elimination eliminate(const Dense& subspace, const Dense& a, const Dense& c) {
  const Chosen seen = seen_states(a, c);
  const Dense reluctance(a.rows(), 1);
  for (Index i = 0; i < a.rows(); ++i) reluctance[i] = seen[i] ? 1 : kReluctance;
  const Indices order = pivot_order((subspace / reluctance).t());
  const auto cut = order.begin() + subspace.cols();
  Elimination found{{order.begin(), cut}, {cut, order.end()}, {}};
  std::sort(found.rest.begin(), found.rest.end());
  const Dense weights =
      solve(take_rows(subspace, found.pivots).t(), take_rows(subspace, found.rest).t());
  found.weights = cleaned(weights.t(), tolerances::kRounding);
  return found;
}

}  // namespace obsfilt
