// The one rank rule: a singular value s counts if s > tol * size.
//
// `size` is that of the balanced matrix from which the one at hand was cut or computed. A block
// keeps its parent's size: judged by its own, mere rounding would have full rank.
#pragma once

#include <algorithm>

#include "dense/dense.hpp"
#include "runtime/design_tolerances.hpp"
#include "runtime/refusal.hpp"

namespace obsfilt {

// A matrix as image diag(values) coimage'; all four bases are orthonormal columns.
struct Compression {
  Dense image, cokernel, values, coimage, kernel;

  Index rank() const { return values.rows(); }
  Dense pseudoinverse() const { return coimage / values.t() * image.t(); }
};

struct RankRule {
  explicit RankRule(double tolerance = tolerances::kRank) : tol(tolerance) {}

  double tol;
  // The least factor by which a singular value has missed the threshold, on either side.
  double margin = kInfinity;
  // The largest relative value that a staircase has taken for zero.
  double neglected = 0;

  // The tolerance for what is computed from subspaces, and so inherits their errors.
  double inclusion() const { return std::max(tol, tolerances::kInclusion); }
  Margins margins(double size) const { return {size, tol, margin, neglected}; }

  Index rank(const Dense& singular_values, double size);
  Compression compress(const Dense& m, double size);
  // Whether what is left outside a computed subspace is zero, by the inclusion tolerance.
  bool vanishes(const Dense& residual, double size);

 private:
  bool exceeds(double value, double threshold);
};

// The rows that are not negligible; the largest, if all only add up to something.
Indices rows_in_use(const Dense& m, double threshold);

}  // namespace obsfilt
