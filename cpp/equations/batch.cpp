#include "equations/batch.hpp"

#include <algorithm>
#include <mutex>

#include "dense/product.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt {
namespace {

// The problems times states^3 that repay the start of a thread.
constexpr double kWorkPerThread = 3e4;

}  // namespace

std::optional<Failure> share_out(Index problems, Index states, int threads,
                                 const std::function<std::optional<Failure>(Index, Index)>& solve) {
  const Index size = states <= kMostStatesInLanes ? kTaskSize : 1;
  if (problems <= size) return solve(0, problems);
  const double work = problems * std::pow(std::max<Index>(states, 3), 3);
  const int workers =
      states > kLargestSerialOrder ? 1 : std::min<double>(threads, 1 + work / kWorkPerThread);
  std::optional<Failure> earliest;
  std::mutex guard;
  const auto comes_first = [&](Index problem) { return !earliest || problem < earliest->problem; };
  parallel_for((problems + size - 1) / size, workers, [&](Index task, int) {
    const Index first = task * size;
    if (const std::lock_guard lock(guard); !comes_first(first)) return;
    auto failure = solve(first, std::min(size, problems - first));
    if (!failure) return;
    const std::lock_guard lock(guard);
    if (comes_first(failure->problem)) earliest = std::move(failure);
  });
  return earliest;
}

}  // namespace obsfilt
