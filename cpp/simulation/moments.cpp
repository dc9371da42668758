#include "simulation/moments.hpp"

namespace obsfilt::simulation {

void merge(Moments& moments, const Moments& later) {
  const double share = later.count / (moments.count + later.count), weight = moments.count * share;
  for (Index i = 0; i < moments.mean.size(); ++i) {
    const double gap = later.mean[i] - moments.mean[i];
    moments.mean[i] += share * gap;
    moments.squares[i] += later.squares[i] + weight * gap * gap;
  }
  moments.count += later.count;
}

void MomentTree::add(Index part, Moments moments) {
  for (Index span = 1, index = part; span < parts_; span *= 2, index /= 2) {
    if ((index ^ 1) * span >= parts_) continue;
    std::unique_lock lock(mutex_);
    auto sibling = waiting_.extract({span, index ^ 1});
    if (sibling.empty()) {
      waiting_.emplace(std::pair{span, index}, std::move(moments));
      return;
    }
    lock.unlock();
    if (index % 2 == 1) std::swap(moments, sibling.mapped());
    merge(moments, sibling.mapped());
  }
  total_ = std::move(moments);
}

}  // namespace obsfilt::simulation
