#include "dense/graphs.hpp"

#include <algorithm>

#include "dense/components.hpp"
#include "dense/convert.hpp"

namespace obsfilt {

Chosen reached_from(const Dense& a, Chosen sources) {
  Indices queue = indices_where(sources);
  for (std::size_t next = 0; next < queue.size() && queue.size() < sources.size(); ++next) {
    for (Index i = 0; i < a.rows(); ++i) {
      if (a(i, queue[next]) == 0 || sources[i]) continue;
      sources[i] = true;
      queue.push_back(i);
    }
  }
  return sources;
}

Chosen nonzero_rows(const Dense& m) {
  const Dense sizes = row_largest(m);
  Chosen nonzero(m.rows());
  for (Index i = 0; i < m.rows(); ++i) nonzero[i] = sizes[i] != 0;
  return nonzero;
}

// A block acts only on earlier ones, whose columns are known by then.
Dense paths(const Dense& a) {
  const Index n = a.rows();
  const Dense linked = zeros(n, n);
  for (const Indices& block : irreducible_blocks(to_matrix(a))) {
    const Dense column = linked.col(block[0]);
    for (const Index j : block) column[j] = 1;
    for (const Index j : block) {
      for (Index i = n - 1; i >= 0; --i) {
        if (a(i, j) == 0 || column[i] != 0) continue;
        for (Index k = 0; k < n; ++k) column[k] = std::max(column[k], linked(k, i));
      }
    }
    for (std::size_t k = 1; k < block.size(); ++k) linked.col(block[k]).assign(column);
  }
  return linked;
}

std::vector<Indices> ordered_blocks(const Dense& a) {
  std::vector<Indices> blocks = irreducible_blocks(to_matrix(a));
  if (blocks.size() < 2) return blocks;
  const Dense moved = row_sums(paths(a).t());
  std::sort(blocks.begin(), blocks.end(), [&](const Indices& x, const Indices& y) {
    return moved[x[0]] != moved[y[0]] ? moved[x[0]] < moved[y[0]] : x[0] < y[0];
  });
  return blocks;
}

std::vector<UncoupledPart> uncoupled_parts(const Dense& m) {
  // The nodes are the rows and then the columns, and each nonzero entry joins two.
  const Index rows = m.rows(), nodes = rows + m.cols();
  std::vector<UncoupledPart> parts;
  std::vector<char> met(nodes);
  Indices queue;
  for (Index root = 0; root < nodes; ++root) {
    if (met[root]) continue;
    met[root] = true;
    queue.assign(1, root);
    for (std::size_t next = 0; next < queue.size(); ++next) {
      const Index from = queue[next];
      const bool is_row = from < rows;
      for (Index to = is_row ? rows : 0; to < (is_row ? nodes : rows); ++to) {
        if (met[to] || (is_row ? m(from, to - rows) : m(to, from - rows)) == 0) continue;
        met[to] = true;
        queue.push_back(to);
      }
    }
    std::sort(queue.begin(), queue.end());
    const auto middle = std::lower_bound(queue.begin(), queue.end(), rows);
    parts.push_back({{queue.begin(), middle}, {middle, queue.end()}});
    for (Index& column : parts.back().columns) column -= rows;
  }
  return parts;
}

}  // namespace obsfilt
