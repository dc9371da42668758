#include "structure/region.hpp"

namespace obsfilt {

bool Region::contains(Complex point, double margin) const {
  if (!passes) return discrete ? std::abs(point) < 1 - margin : point.real() < -margin;
  const Complex up(0, margin);
  return passes(point) && (margin == 0 || (passes(point + margin) && passes(point - margin) &&
                                           passes(point + up) && passes(point - up)));
}

bool Region::holds(Complex mode, double size) const {
  return contains(mode, tolerances::kBoundary * (discrete ? std::max(size, 1.0) : size));
}

Chosen Region::sort(const Spectrum& spectrum) const {
  const Modes& modes = spectrum.modes;
  const Index n = modes.size();
  const double size = std::max(size_of(spectrum.form), spectrum.parent_size().value_or(0));
  Chosen inside(n);
  for (Index i = 0; i < n; ++i) inside[i] = holds(modes[i], size);
  if (all_of(inside) ||
      std::none_of(modes.begin(), modes.end(), [&](Complex mode) { return contains(mode); })) {
    return inside;
  }
  // Small pivots amplify the error of a computed matrix, so only data may come closer.
  for (Index i = 0; i < n && !spectrum.parent_size(); ++i) {
    inside[i] = inside[i] || contains(modes[i], spectrum.radii()[i]);
  }
  for (Index i = 0; i < n; ++i) {
    if (modes[i].imag() > 0) inside[i] = inside[i + 1] = inside[i] && inside[i + 1];
  }
  const Indices labels = spectrum.clusters();
  Chosen fails(n);
  for (Index i = 0; i < n; ++i) fails[labels[i]] = fails[labels[i]] || !inside[i];
  for (Index i = 0; i < n; ++i) inside[i] = !fails[labels[i]];
  return inside;
}

ModalSplit split_modes(const Dense& a, const Region& region, std::optional<double> size,
                       bool good) {
  const Spectrum spectrum(a, size);
  Chosen chosen = region.sort(spectrum);
  if (!good) chosen.flip();
  ModalSplit split{spectrum.with_leading(chosen), {}, {}};
  const Modes modes = spectrum.cluster_eigenvalues();
  for (std::size_t i = 0; i < modes.size(); ++i) {
    (chosen[i] ? split.modes : split.other_modes).push_back(modes[i]);
  }
  return split;
}

bool all_of(const Chosen& chosen) {
  return std::find(chosen.begin(), chosen.end(), false) == chosen.end();
}

}  // namespace obsfilt
