#include "search/subspace_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/decompositions.hpp"
#include "dense/product.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"
#include "search/bfgs.hpp"

namespace obsfilt {
namespace {

// Each round takes so many BFGS steps from the leading runs that are still moving, up to a share
// of all.
struct Round {
  int steps;
  double share;
};
constexpr Round kRounds[] = {{40, 1}, {80, 1}, {200, 1}, {600, 0.5}, {2000, 0.15}};
constexpr int kNewtonRounds = 4;
constexpr int kStepsAfterNewton = 400;

// The fractions of the cost that make a step worth taking, in a round and in the polish.
constexpr double kRoughStep = 1e-10;
constexpr double kFineStep = 1e-14;
// In the coordinates of a Chart: the step of differences.
constexpr double kDifference = 1e-5;

// Where the noise misses a lasting mode, the cost falls all the way to instability. So a run keeps
// the observer's memory within 2^20 steps, or 2^4 times that of its start.
constexpr int kUsualMemory = 20;
constexpr int kMemoryGrowth = 4;

// vectors f(values), for a symmetric matrix.
template <class Function>
Matrix scaled_eigenvectors(const Matrix& symmetric, Function f) {
  SymmetricEigen eigen = symmetric_eigen(symmetric);
  for (Index k = 0; k < eigen.values.size(); ++k) eigen.vectors.col(k) *= f(eigen.values(k));
  return std::move(eigen.vectors);
}

// Coordinates X around a gain, B = centre + left X right', in which the cost is 1 at the origin and
// its Hessian is roughly the identity. They stand for the metric 2 (P + cost inv(Q)) kron Sigma,
// with Sigma the innovation's covariance; P alone is often singular.
class Chart {
 public:
  Chart(const SubspaceCost& cost, Matrix centre, const Assessment& there, int most_memory)
      : cost_(cost),
        centre_(std::move(centre)),
        unit_(there.cost),
        most_doubt_(
            std::max(tolerances::kUsualDoubt, tolerances::kDoubtGrowth * there.doubt / unit_)),
        most_memory_(most_memory) {
    const auto root = [](double value) { return std::sqrt(std::max(value, 0.0)); };
    const Matrix spread = scaled_eigenvectors(there.covariance, root);
    const Matrix adjoint = transpose_times(spread, times(there.adjoint, spread)) / unit_;
    left_ = times(spread, scaled_eigenvectors(adjoint, [](double value) {
                    return 1 / std::sqrt(2 + 2 * std::abs(value));
                  }));
    right_ = scaled_eigenvectors(there.covariance.topLeftCorner(centre_.cols(), centre_.cols()),
                                 [&](double value) { return value > 0 ? 1 / root(value) : 0; });
  }

  Index size() const { return centre_.size(); }

  Matrix gain(const Vector& point) const {
    const Eigen::Map<const Matrix> x(point.data(), centre_.rows(), centre_.cols());
    return centre_ + times_transpose(times(left_, x), right_);
  }

  Vector slope(const Assessment& there) const {
    const Matrix local = transpose_times(left_, times(there.gradient, right_));
    return Eigen::Map<const Vector>(local.data(), size()) / unit_;
  }

  double operator()(const Vector& point, Vector& gradient) const {
    const auto there = cost_.assess(gain(point));
    if (!there || there->cost <= 0 || there->memory > most_memory_) return kInfinity;
    if (there->doubt > most_doubt_ * there->cost) return kInfinity;
    gradient = slope(*there);
    return there->cost / unit_;
  }

  // By central differences of the gradient; nothing if the centre is too near instability.
  std::optional<Matrix> hessian() const {
    Matrix columns(size(), size());
    Vector ahead, behind;
    for (Index k = 0; k < size(); ++k) {
      poll_interrupt();
      const Vector step = kDifference * Vector::Unit(size(), k);
      if ((*this)(step, ahead) + (*this)(-step, behind) == kInfinity) return {};
      columns.col(k) = (ahead - behind) / (4 * kDifference);
    }
    return columns + columns.transpose();
  }

 private:
  const SubspaceCost& cost_;
  Matrix centre_, left_, right_;
  double unit_, most_doubt_;
  int most_memory_;
};

// One start's way downhill.
class Run {
 public:
  Run(const SubspaceCost& cost, Matrix start)
      : cost_(&cost), gain_(std::move(start)), here_(cost.assess(gain_)) {
    if (here_) most_memory_ = std::max(kUsualMemory, here_->memory + kMemoryGrowth);
  }

  double safe_cost() const {
    return here_ ? here_->cost + tolerances::kDoubtGrowth * here_->doubt : kInfinity;
  }

  Descent result(bool stationary) const {
    if (!here_) return {gain_};
    return {gain_, here_->correction, here_->cost, stationary};
  }

  bool is_level() const {
    return here_ && (is_free() || chart().slope(*here_).squaredNorm() <= tolerances::kStationary);
  }

  bool is_moving() const { return here_ && !is_free() && !settled_; }

  void descend(int steps) {
    const Chart local = chart();
    const double before = here_->cost;
    const Matrix identity = Matrix::Identity(local.size(), local.size());
    const bool stopped = advance(local, identity, steps, kRoughStep) < steps;
    settled_ = stopped && safe_cost() > before * (1 - tolerances::kSettledRound);
  }

  // Restarts BFGS from the true curvature, until that shows a minimum; says whether it did.
  bool polish() {
    if (!here_ || is_free()) return is_level();
    for (int round = 0; round < kNewtonRounds; ++round) {
      const Chart local = chart();
      const auto hessian = local.hessian();
      if (!hessian) return false;
      bool convex = true;
      const Matrix root = scaled_eigenvectors(*hessian, [&](double curvature) {
        convex = convex && curvature > -tolerances::kFlatCurvature;
        return 1 / std::sqrt(std::max(std::abs(curvature), tolerances::kFlatCurvature));
      });
      const double promise = transpose_times(root, local.slope(*here_)).squaredNorm();
      const int steps = advance(local, times_transpose(root, root), kStepsAfterNewton, kFineStep);
      if (convex && promise <= tolerances::kStationary && steps < kStepsAfterNewton) return true;
      if (steps == 0) break;
    }
    return false;
  }

 private:
  bool is_free() const { return here_->cost <= 0 || gain_.size() == 0; }

  Chart chart() const { return {*cost_, gain_, *here_, most_memory_}; }

  int advance(const Chart& local, Matrix inverse_hessian, int steps, double tolerance) {
    const Minimum found = minimize_bfgs(std::cref(local), Vector::Zero(local.size()),
                                        {steps, tolerance, 0, std::move(inverse_hessian)});
    gain_ = local.gain(found.point);
    here_ = cost_->assess(gain_);
    return found.steps;
  }

  const SubspaceCost* cost_;
  Matrix gain_;
  std::optional<Assessment> here_;
  int most_memory_ = 0;
  bool settled_ = false;
};

}  // namespace

Descent judge_gain(const SubspaceCost& cost, const Matrix& gain) {
  const Run run(cost, gain);
  return run.result(run.is_level());
}

std::vector<Descent> search_gains(const SubspaceCost& cost, const std::vector<Matrix>& starts,
                                  int threads) {
  std::vector<Run> runs;
  std::vector<Run*> ranked;
  runs.reserve(starts.size());
  for (const Matrix& start : starts) ranked.push_back(&runs.emplace_back(cost, start));
  for (const Round& round : kRounds) {
    std::vector<Run*> moving = ranked;
    std::erase_if(moving, [](const Run* run) { return !run->is_moving(); });
    parallel_for(std::min<double>(moving.size(), std::ceil(round.share * runs.size())), threads,
                 [&](std::ptrdiff_t place, int) { moving[place]->descend(round.steps); });
    std::stable_sort(ranked.begin(), ranked.end(),
                     [](const Run* a, const Run* b) { return a->safe_cost() < b->safe_cost(); });
  }
  std::vector<Descent> results;
  for (Run* run : ranked) results.push_back(run->result(results.empty() && run->polish()));
  return results;
}

}  // namespace obsfilt
