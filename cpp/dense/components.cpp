#include "dense/components.hpp"

#include <algorithm>

namespace obsfilt {

std::vector<std::vector<Index>> irreducible_blocks(const Matrix& a) {
  const Index n = a.rows();
  std::vector<std::vector<Index>> blocks;
  std::vector<Index> rank(n, -1), lowest(n), next(n, 0), path, open;
  for (Index root = 0; root < n; ++root) {
    if (rank[root] < 0) path.push_back(root);
    while (!path.empty()) {
      const Index j = path.back();
      if (rank[j] < 0) {
        rank[j] = lowest[j] = open.size();
        open.push_back(j);
      }
      Index& i = next[j];
      for (; i < n && (a(i, j) == 0 || rank[i] >= 0); ++i) {
        if (a(i, j) != 0) lowest[j] = std::min(lowest[j], lowest[i]);
      }
      if (i < n) {
        path.push_back(i);
        continue;
      }
      path.pop_back();
      if (lowest[j] < rank[j]) continue;
      blocks.emplace_back(open.begin() + rank[j], open.end());
      open.resize(rank[j]);
      for (const Index member : blocks.back()) lowest[member] = n;
      std::sort(blocks.back().begin(), blocks.back().end());
    }
  }
  return blocks;
}

}  // namespace obsfilt
