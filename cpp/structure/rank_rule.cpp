#include "structure/rank_rule.hpp"

#include <cmath>

#include "dense/algebra.hpp"

namespace obsfilt {

bool RankRule::exceeds(double value, double threshold) {
  if (value != 0 && threshold != 0) {
    margin = std::min(margin, std::max(value / threshold, threshold / value));
  }
  return value > threshold;
}

Index RankRule::rank(const Dense& singular_values, double size) {
  Index count = 0;
  for (Index i = 0; i < singular_values.rows(); ++i) {
    count += exceeds(singular_values[i], tol * size);
  }
  return count;
}

Compression RankRule::compress(const Dense& m, double size) {
  const auto [u, values, v] = full_svd(m);
  const Index r = rank(values, size);
  return {u.left(r), u.beyond(r), values.top(r), v.left(r), v.beyond(r)};
}

bool RankRule::vanishes(const Dense& residual, double size) {
  return !exceeds(size_of(residual), inclusion() * size);
}

Indices rows_in_use(const Dense& m, double threshold) {
  const Dense norms = row_norms(m);
  Indices rows;
  for (Index i = 0; i < m.rows(); ++i) {
    if (norms[i] > threshold / std::sqrt(m.rows())) rows.push_back(i);
  }
  return rows;
}

}  // namespace obsfilt
