#include "structure/spectrum.hpp"

#include <cmath>

#include "dense/graphs.hpp"

namespace obsfilt {

Spectrum::Spectrum(const Dense& a, std::optional<double> parent_size) : parent_size_(parent_size) {
  const Index n = a.rows();
  const std::vector<Indices> groups = ordered_blocks(a);
  if (groups.size() == 1) {
    static_cast<SchurForm&>(*this) = schur_form(a);
    blocks_.push_back({0, n});
    return;
  }
  basis = zeros(n, n);
  std::vector<Dense> forms;
  Span block;
  for (const Indices& states : groups) {
    const SchurForm own = schur_form(take_rows(take_cols(a, states), states));
    blocks_.push_back(block = block.next(states.size()));
    for (Index i = 0; i < block.count; ++i)
      basis.row(states[i]).cols(block).assign(own.basis.row(i));
    modes.insert(modes.end(), own.modes.begin(), own.modes.end());
    forms.push_back(own.form);
  }
  form = basis.t() * a * basis;
  for (std::size_t k = 0; k < forms.size(); ++k)
    form.block(blocks_[k], blocks_[k]).assign(forms[k]);
}

Dense Spectrum::errors() const {
  const Dense each(form.rows(), 1);
  // Even data may have rounding in the place of a zero.
  const double least = kEpsilon * size_of(form);
  for (const Span block : blocks_) {
    const double size = std::max(size_of(form.block(block, block)), parent_size_.value_or(0));
    each.rows(block).fill(std::max(tolerances::kModeError * size, least));
  }
  return each;
}

const Dense& Spectrum::radii() const {
  if (radii_) return *radii_;
  const Dense each = errors();
  for (const Span block : blocks_) {
    each.rows(block).assign(
        mode_radii(form.block(block, block), &modes[block.start], each[block.start]));
  }
  return *(radii_ = each);
}

Indices Spectrum::clusters() const {
  const Dense& reach = radii();
  Indices labels(modes.size(), -1), members;
  for (const Span block : blocks_) {
    for (Index seed = block.start; seed < block.end(); ++seed) {
      if (labels[seed] >= 0) continue;
      labels[seed] = seed;
      members.assign(1, seed);
      for (std::size_t next = 0; next < members.size(); ++next) {
        const Index i = members[next];
        for (Index j = seed + 1; j < block.end(); ++j) {
          if (labels[j] >= 0 || std::abs(modes[i] - modes[j]) > 2 * std::min(reach[i], reach[j])) {
            continue;
          }
          labels[j] = seed;
          members.push_back(j);
        }
      }
    }
  }
  return labels;
}

Modes Spectrum::cluster_eigenvalues() const {
  const Indices labels = clusters();
  const Dense rounding = errors() * (tolerances::kRounding / tolerances::kModeError);
  Modes sums(modes.size()), tidy(modes.size());
  Indices counts(modes.size());
  for (std::size_t i = 0; i < modes.size(); ++i) {
    sums[labels[i]] += modes[i];
    ++counts[labels[i]];
  }
  for (std::size_t i = 0; i < modes.size(); ++i) {
    const Complex mean = sums[labels[i]] / double(counts[labels[i]]);
    const auto clean = [&](double part) { return std::abs(part) <= rounding[i] ? 0 : part; };
    tidy[i] = {clean(mean.real()), clean(mean.imag())};
  }
  return tidy;
}

Subspace Spectrum::with_leading(const Chosen& chosen) const {
  SchurForm moved{form, basis, {}};
  const std::optional<Index> dim = reorder(moved, chosen);
  if (!dim) {
    throw AccuracyError("modes on either side of the region's edge are too close to separate");
  }
  return {moved.basis.left(*dim), moved.basis.beyond(*dim)};
}

Index nearest_mode(const Modes& modes, Complex point) {
  Index best = 0;
  for (Index k = 1; k < Index(modes.size()); ++k) {
    if (std::norm(modes[k] - point) < std::norm(modes[best] - point)) best = k;
  }
  return best;
}

Dense mode_radii(const Dense& form, const Complex* modes, double error) {
  const Index n = form.rows();
  const double size = n > 1 ? size_of(form) : 0;
  if (size <= error) return filled(n, 1, error);
  if (n == 2) {  // A modal plant has many such blocks, for which k has a closed form.
    const double gap = std::max(std::abs(modes[0] - modes[1]), 2 * kEpsilon * size);
    const double move = error * std::hypot(1, (std::abs(form(0, 1)) - std::abs(form(1, 0))) / gap);
    return filled(2, 1, std::max(std::min(move, std::sqrt(move * gap)), error));
  }
  // LAPACK keeps equal eigenvalues a relative epsilon apart; the shift makes that hold at 0 too.
  ModeConditions found = mode_conditions(shifted(form / size, 2));
  for (Complex& value : found.modes) value -= 2;
  const Dense radii(n, 1);
  std::vector<double> distances(n);
  for (Index i = 0; i < n; ++i) {
    // LAPACK may have reordered the modes.
    const Index own = nearest_mode(found.modes, modes[i] / size);
    for (Index j = 0; j < n; ++j)
      distances[j] = std::sqrt(std::norm(found.modes[own] - found.modes[j]));
    std::sort(distances.begin(), distances.end());
    double coupling = -std::log(std::max(found.overlaps[own], 1e-300));
    double least = std::log(error / size) + coupling;
    for (Index length = 2; length <= n; ++length) {
      // Once k prod(d) is down to 1 the chain has ended; further copies belong to other chains.
      const bool has_ended = coupling <= 0;
      coupling += std::log(std::max(distances[length - 1], 2 * kEpsilon));
      if (!has_ended) least = std::min(least, (std::log(error / size) + coupling) / length);
    }
    radii[i] = std::max(size * std::exp(least), error);
  }
  return radii;
}

}  // namespace obsfilt
