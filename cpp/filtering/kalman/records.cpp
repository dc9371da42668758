#include "filtering/kalman/records.hpp"

#include <memory>
#include <utility>

#include "filtering/kalman/forward_pass.hpp"
#include "filtering/kalman/smoother.hpp"

namespace obsfilt::recursion {
namespace {

// Records that share one run of the covariance recursion.
constexpr Index kGroupSize = 32;

Belief run_group(StepMatrices& matrices, const Group& group, Belief belief, bool smooth) {
  std::fill_n(group.all.contradictions + group.first, group.count, -1);
  ForwardPass pass(matrices, group, belief, !smooth);
  smooth &= group.all.estimates != nullptr;
  History history(belief, smooth ? group.all.steps : 0);
  Pacer pacer(matrices.plant());
  const double* lengths = group.all.schedule.lengths;
  std::optional<Belief> before_last;
  for (Index row = 0; row < group.all.steps; ++row) {
    pacer.tick();
    if (lengths != nullptr && lengths[row] < 0) before_last = belief;
    if (smooth) history.save(belief, row);
    if (pass.advance(row) && smooth) history.mark_released(row);
  }
  pass.write_likelihoods();
  if (smooth) smooth_group(matrices, group, history, belief);
  return before_last ? std::move(*before_last) : std::move(belief);
}

}  // namespace

Belief::Belief(Matrix means, const Matrix& factor, const Matrix& diffuse, Index sensors)
    : means(std::move(means)),
      factor(padded_square(factor)),
      free(diffuse, this->means.cols()),
      peaks(Matrix::Zero(sensors + this->means.rows(), this->means.cols())) {}

Belief::Belief(const Belief& all, Index first, Index count)
    : step(all.step),
      means(all.means.middleCols(first, count)),
      factor(all.factor),
      drift(all.drift),
      free(Matrix(all.means.rows(), 0), count),
      peaks(all.peaks.middleCols(first, count)) {
  free.columns = all.free.columns;
  free.fits = all.free.fits.middleCols(first, count);
  free.earlier_size = all.free.earlier_size;
  free.has_prior = all.free.has_prior;
  if (all.rounding.size() > 0) rounding = all.rounding.middleCols(first, count);
}

Belief run_kalman(const FilterModel& model, const Belief& start, const Records& records,
                  bool smooth, int threads) {
  const Index size = records.alike ? kGroupSize : 1;
  const Index groups = (records.count + size - 1) / size;
  std::vector<std::unique_ptr<StepMatrices>> by_worker(threads);
  Belief last(start, 0, 0);
  parallel_for(groups, threads, [&](Index index, int worker) {
    const Index first = index * size, count = std::min(size, records.count - first);
    const auto own = [&](double* stacks, Index order) {
      if (stacks == nullptr || (records.alike && index > 0)) return static_cast<double*>(nullptr);
      return stacks + first * records.steps * order * order;
    };
    const Group group{records, first, count, own(records.covariances, model.plant.targets()),
                      own(records.innovation_covariances, model.plant.sensors())};
    auto& matrices = by_worker[worker];
    if (!matrices)
      matrices = std::make_unique<StepMatrices>(model, records.schedule, records.steps);
    Belief belief = run_group(*matrices, group, Belief(start, first, count), smooth);
    if (index == 0) last = std::move(belief);
  });
  return last;
}

}  // namespace obsfilt::recursion
