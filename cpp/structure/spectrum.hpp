// The modes of a matrix, each with its own accuracy.
//
// Exact zeros make A block triangular, and no entry outside a diagonal block moves its modes.
// Within a block, an error e moves a lone mode by k e, where k = 1 / |y' x| for its unit left and
// right eigenvectors. That fails once the move r passes other modes, as it does for a repeated one.
// The rule here is ours: the error changes the characteristic polynomial near the mode by
// k e prod(d), where d are the distances to the other modes, so r solves
//
//   r prod(max(d, r)) = k e prod(d).
//
// For a Jordan chain of length m this gives e^(1/m), and for modes that are merely close, k e.
#pragma once

#include <optional>

#include "dense/algebra.hpp"
#include "structure/invariants.hpp"

namespace obsfilt {

// A real Schur form in which each irreducible block has its own span.
class Spectrum : public SchurForm {
 public:
  // Of data or, given its size, of what was computed from another matrix.
  explicit Spectrum(const Dense& a, std::optional<double> parent_size = {});

  std::optional<double> parent_size() const { return parent_size_; }
  // For each mode, the error that its block may hold, and how far that can move it.
  Dense errors() const;
  const Dense& radii() const;
  // A label for each mode, which is shared by those that may be the scattered copies of one.
  Indices clusters() const;
  // Modes fit to be named: scattered copies are put at their mean, and rounding at zero.
  Modes cluster_eigenvalues() const;
  // The invariant subspace of some modes.
  Subspace with_leading(const Chosen& chosen) const;

 private:
  std::vector<Span> blocks_;
  std::optional<double> parent_size_;
  mutable std::optional<Dense> radii_;
};

// How far an error of this size, in any entry of a Schur form, can move each of its modes.
Dense mode_radii(const Dense& form, const Complex* modes, double error);

// The place of the mode that is nearest to a point.
Index nearest_mode(const Modes& modes, Complex point);

}  // namespace obsfilt
