#include "structure/descriptor.hpp"

#include <cmath>

#include "dense/algebra.hpp"

namespace obsfilt {

Dense powers_of_two_above(const Dense& sizes) {
  const Dense powers(sizes.rows(), 1);
  for (Index i = 0; i < sizes.rows(); ++i) {
    int exponent = 0;
    if (std::isfinite(sizes[i])) std::frexp(sizes[i], &exponent);
    powers[i] = std::ldexp(1.0, exponent);
  }
  return powers;
}

PencilScales pencil_scales(const Dense& e, const Dense& a) {
  // A has a say in the scales, so that a row or column of E that is mere rounding stays small.
  const Dense sizes = abs(e) + abs(a) * tolerances::kRoundingInE;
  const Dense rows = 1 / powers_of_two_above(row_largest(sizes));
  return {rows, 1 / powers_of_two_above(row_largest((sizes % rows).t()))};
}

std::optional<Dense> divide_by_e(const Dense& e, const Dense& a, const Dense& inputs) {
  if (e.rows() != e.cols()) return std::nullopt;
  const auto [rows, columns] = pencil_scales(e, a);
  const std::optional<Dense> solved = solve_if_conditioned(
      e % rows % columns.t(), hstack({a, inputs}) % rows, tolerances::kInvertibleE);
  if (!solved) return std::nullopt;
  return *solved % columns;
}

Compression split_e(const Dense& e, RankRule& rule) {
  return rule.compress(e, std::max(1.0, size_of(e)));
}

SemiExplicit semi_explicit(const Compression& split, const Dense& right_sides) {
  return {split.image.t() * right_sides / split.values, split.cokernel.t() * right_sides};
}

}  // namespace obsfilt
