// Regions of the complex plane, and the split of a matrix's modes by one.
#pragma once

#include <functional>

#include "structure/spectrum.hpp"

namespace obsfilt {

// Where modes may lie: the stable ones of a kind of time, or those that pass a test.
struct Region {
  bool discrete = false;
  std::function<bool(Complex)> passes = {};

  // Whether a point is inside, with all that is within `margin` of it.
  bool contains(Complex point, double margin = 0) const;
  // Whether a mode of a matrix of this size is far inside. `sort` decides on closer ones.
  bool holds(Complex mode, double size) const;
  // Which modes are inside by more than their own error. Rounding scatters a repeated mode on the
  // boundary to both sides; its copies fail together.
  Chosen sort(const Spectrum& spectrum) const;
};

// An invariant subspace, with the modes on it and on the quotient by it.
struct ModalSplit : Subspace {
  Modes modes, other_modes;
};

// The invariant subspace of the modes in a region or, unless `good`, of those outside it. `size` is
// that of the matrix from which `a` was computed, if it was.
ModalSplit split_modes(const Dense& a, const Region& region, std::optional<double> size, bool good);

bool all_of(const Chosen& chosen);

}  // namespace obsfilt
