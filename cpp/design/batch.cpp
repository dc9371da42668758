#include "design/batch.hpp"

#include "runtime/parallel.hpp"

namespace obsfilt::design {
namespace {

// The tables of a larger plant wake the threads of BLAS, so such plants take turns.
constexpr Index kLargestSharedOrder = 48;
// So many plants repay the start of a thread.
constexpr Index kPlantsPerThread = 4;

BatchEntry design_one(const Plant& plant, const Goal& goal, Timing timing) {
  BatchEntry entry;
  entry.failure = failure_of([&] {
    const Design found = design(SolvedPlant(plant), goal, timing);
    entry = {found.observer,
             nullptr,
             certificate::h2_of(found.findings),
             found.gains.gamma,
             found.gains.bound,
             found.gains.shortfall,
             is_kalman_filter(found, goal)};
  });
  return entry;
}

}  // namespace

std::vector<BatchEntry> design_each(Index count, const std::function<Plant(Index)>& plant,
                                    const Goal& goal, Timing timing, int threads) {
  std::vector<BatchEntry> entries(count);
  if (count == 0) return entries;
  const Plant first = plant(0);
  const double order = first.a.cols() + double(timing.delay.value_or(0)) * first.cz.rows();
  // An LMI is solved by Python.
  const bool shared = order <= kLargestSharedOrder && !goal.by_lmi;
  parallel_for(count, shared ? std::min<Index>(threads, 1 + count / kPlantsPerThread) : 1,
               [&](Index index, int) { entries[index] = design_one(plant(index), goal, timing); });
  return entries;
}

}  // namespace obsfilt::design
