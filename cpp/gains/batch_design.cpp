// A range of plants passes through three stages. Doubling finds Kalman gains in the lanes of vector
// registers; plants that it cannot verify, and H-infinity filters, are then solved one by one; and
// the observers are assembled, again in lanes.
//
// A tile holds the transpose of its matrix, so that it is stored as a C-ordered array.
#include "gains/batch_design.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "equations/doubling.hpp"
#include "equations/norms.hpp"
#include "equations/riccati_doubling.hpp"
#include "gains/kalman.hpp"
#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt {
namespace {

using namespace tile;

// Lanes pay while a plant's tiles stay in the cache.
constexpr Index kWidestInLanes = 32;

Stack from(Stack stack, Index first) {
  if (stack.data != nullptr) stack.data += first * stack.stride;
  stack.count -= first;
  return stack;
}

// One plant by the solvers of a single design, as far as they need no analysis of its structure.
BatchStatus design_problem(const RegularProblem& problem, const BatchGoal& goal, Gains& gains,
                           double& h2, double& gamma) {
  const ScaledProblem scaled(problem);
  const KalmanFilter kalman = kalman_filter(scaled);
  if (!kalman.routine || (kalman.direct_noise && !goal.hinf)) return BatchStatus::kUndecided;
  if (scaled.problem().c.rows() < problem.c.rows()) return BatchStatus::kUndecided;
  gains = kalman.gains;
  if (goal.hinf && goal.gamma != kInfinity) {
    HinfFilter filter = hinf_filter(scaled, kalman.gains, goal.gamma, goal.tolerances);
    gamma = filter.gamma;
    if (filter.feasibility == Feasibility::kUnknown) return BatchStatus::kUndecided;
    if (filter.feasibility == Feasibility::kInfeasible) return BatchStatus::kGammaTooLow;
    gains = std::move(filter.gains);
  } else if (goal.hinf) {
    gamma = kInfinity;
  }
  const bool direct_noise = kalman.direct_noise || (!problem.discrete && gains.j != kalman.gains.j);
  gains = scaled.unscaled(gains);
  System error = error_system(problem, gains);
  if (!problem.discrete) error.d.setZero();
  h2 = h2_norm(error);
  if (h2 == kInfinity) return BatchStatus::kUndecided;
  if (direct_noise) h2 = kInfinity;
  return BatchStatus::kDesigned;
}

template <class Number>
class RangeDesign {
 public:
  // Plants are numbered from `first` within the range.
  RangeDesign(const RegularPlants& plants, const BatchGoal& goal, const BatchObservers& observers,
              Index first, Index count)
      : plants_(plants),
        goal_(goal),
        out_(observers),
        first_(first),
        count_(count),
        block_(10 * widest() * widest()) {}

  void run() {
    std::fill_n(status(), count_, BatchStatus::kUndecided);
    if (!goal_.hinf) find_kalman_gains();
    for (Index i = 0; i < count_; ++i) {
      if (status()[i] == BatchStatus::kUndecided) solve_alone(i);
    }
    for_groups([&](Group group) { assemble(group); });
  }

 private:
  using Dense = Tile<Number, Index>;

  Index widest() const { return std::max({n_, ny_, nz_, plants_.inputs, nw_}); }
  BatchStatus* status() const { return out_.status + first_; }
  double* gains_l() const { return out_.by + first_ * n_ * ny_; }
  double* gains_j() const { return out_.dy + first_ * nz_ * ny_; }

  template <class Work>
  void for_groups(const Work& work) const {
    for (Index i = 0; i < count_; i += kProblems<Number>) {
      work(Group{i, std::min(kProblems<Number>, count_ - i)});
    }
  }

  // One row-major matrix for each plant of this task.
  Stack c_ordered(const double* data, Index rows, Index columns) const {
    return {data, count_, rows, columns, rows * columns, columns, 1};
  }

  static Dense load_transposed(Group group, const Stack& stack, Index rows, Index columns,
                               Scratch<Number>& scratch) {
    const Dense loaded = scratch.take(columns, rows);
    group.load(stack.transposed(), loaded);
    return loaded;
  }

  Dense of_plants(Group group, const Stack& stack, Index rows, Index columns,
                  Scratch<Number>& scratch) const {
    return load_transposed(group, from(stack, first_), rows, columns, scratch);
  }

  void find_kalman_gains() {
    std::vector<double> q(count_ * n_ * n_), r(count_ * ny_ * ny_), s(count_ * n_ * ny_),
        p(q.size());
    // Noise matrices are often shared, and then so are their covariances.
    const bool shared = plants_.bw.stride == 0 && plants_.dw.stride == 0;
    for_groups([&](Group group) {
      if (!shared || group.first == 0) form_covariances(group, q.data(), r.data(), s.data());
    });
    RiccatiBatch equations{plants_.discrete ? Time::kDiscrete : Time::kContinuous,
                           count_,
                           n_,
                           ny_,
                           from(plants_.a, first_).transposed(),
                           from(plants_.c, first_).transposed(),
                           c_ordered(q.data(), n_, n_),
                           c_ordered(r.data(), ny_, ny_),
                           c_ordered(s.data(), n_, ny_)};
    if (shared) equations.q.stride = equations.r.stride = equations.s.stride = 0;
    std::vector<double> k(s.size());
    std::vector<Progress> progress(count_);
    double_riccati(equations, 0, count_, p.data(), k.data(), progress.data());
    for_groups([&](Group group) {
      const Truth<Number> accurate = complete_kalman(group, c_ordered(p.data(), n_, n_),
                                                     c_ordered(k.data(), ny_, n_).transposed());
      for (Index i = group.first; i < group.first + group.count; ++i) {
        if (progress[i] == Progress::kVerified && lane(accurate, i - group.first)) {
          status()[i] = BatchStatus::kDesigned;
        }
      }
    });
  }

  void form_covariances(Group group, double* q, double* r, double* s) const {
    Scratch<Number> scratch = block_.scratch();
    const Dense b = of_plants(group, plants_.bw, n_, nw_, scratch);
    const Dense d = of_plants(group, plants_.dw, ny_, nw_, scratch);
    const Dense process = scratch.square(n_), sensor = scratch.square(ny_);
    const Dense cross = scratch.take(ny_, n_);
    multiply<kTransposeLeft | kSymmetric>(b, b, process);
    multiply<kTransposeLeft | kSymmetric>(d, d, sensor);
    multiply<kTransposeLeft>(d, b, cross);
    group.store(process, q);
    group.store(sensor, r);
    group.store(cross, s);
  }

  // Stores both gains and the H2 norm, and tells where that norm can be trusted.
  Truth<Number> complete_kalman(Group group, const Stack& covariances, const Stack& gains) const {
    Scratch<Number> scratch = block_.scratch();
    group.store(load_transposed(group, gains, n_, ny_, scratch), gains_l());
    scratch = block_.scratch();
    const Dense p = load_transposed(group, covariances, n_, n_, scratch);
    const Dense z = of_plants(group, plants_.cz, nz_, n_, scratch);
    const Dense zw = of_plants(group, plants_.dzw, nz_, nw_, scratch);
    const Dense j = scratch.take(ny_, nz_);
    for (Index i = 0; i < j.size(); ++i) j[i] = Number{};
    if (plants_.discrete && goal_.feedthrough) correct_estimate(group, p, z, zw, j, scratch);
    group.store(j, gains_j());

    const Dense spread = scratch.take(n_, nz_);
    multiply(p, z, spread);
    Number variance{}, terms{}, direct{};
    for (Index row = 0; row < nz_; ++row) {
      for (Index i = 0; i < n_; ++i) {
        variance += z(i, row) * spread(i, row);
        terms += z(i, row) * z(i, row) * abs(p(i, i));
      }
    }
    for (Index i = 0; i < zw.size(); ++i) direct += zw[i] * zw[i];
    variance += direct;
    for (Index k = 0; k < group.count; ++k) {
      out_.h2[first_ + group.first + k] = std::sqrt(lane(variance, k));
    }
    const Truth<Number> accurate =
        variance > tolerances::kWorstCancellation * terms && variance < kInfinity;
    return plants_.discrete ? accurate : accurate && direct == 0;
  }

  // Sets j, and takes what it removes from the error off z and zw.
  void correct_estimate(Group group, Dense p, Dense z, Dense zw, Dense j,
                        Scratch<Number> scratch) const {
    const Dense c = of_plants(group, plants_.c, ny_, n_, scratch);
    const Dense d = of_plants(group, plants_.dw, ny_, nw_, scratch);
    const Dense spread = scratch.take(n_, ny_), innovation = scratch.square(ny_);
    const Dense cross = scratch.take(ny_, nz_);
    multiply(p, c, spread);
    multiply<kTransposeLeft | kSymmetric>(d, d, innovation);
    multiply<kAdd | kTransposeLeft | kSymmetric>(c, spread, innovation);
    multiply<kTransposeLeft>(d, zw, cross);
    multiply<kAdd | kTransposeLeft>(spread, z, cross);
    invert_unpivoted(innovation);
    multiply(innovation, cross, j);
    multiply<kSubtract>(c, j, z);
    multiply<kSubtract>(d, j, zw);
  }

  void solve_alone(Index i) const {
    poll_interrupt();
    const Index plant = first_ + i;
    const RegularProblem problem{plants_.a.matrix(plant),  plants_.bw.matrix(plant),
                                 plants_.c.matrix(plant),  plants_.dw.matrix(plant),
                                 plants_.cz.matrix(plant), plants_.dzw.matrix(plant),
                                 plants_.discrete,         goal_.feedthrough};
    Gains gains;
    try {
      status()[i] = design_problem(problem, goal_, gains, out_.h2[plant], out_.gamma[plant]);
    } catch (const AccuracyError&) {
      return;
    }
    if (status()[i] != BatchStatus::kDesigned) return;
    Eigen::Map<RowMajorMatrix>(gains_l() + i * n_ * ny_, n_, ny_) = gains.l;
    Eigen::Map<RowMajorMatrix>(gains_j() + i * nz_ * ny_, nz_, ny_) = gains.j;
  }

  void assemble(Group group) const {
    Scratch<Number> scratch = block_.scratch();
    const Index nu = plants_.inputs;
    const Dense l = load_transposed(group, c_ordered(gains_l(), n_, ny_), n_, ny_, scratch);
    const Dense j = load_transposed(group, c_ordered(gains_j(), nz_, ny_), nz_, ny_, scratch);
    const Dense c = of_plants(group, plants_.c, ny_, n_, scratch);
    const Dense du = of_plants(group, plants_.du, ny_, nu, scratch);
    Number probe{};  // Not finite if any entry is not.
    const auto subtract = [&](const Stack& whole, Dense gain, Dense sensed, double* all) {
      Scratch<Number> local = scratch;
      const Dense rest = of_plants(group, whole, gain.columns, sensed.rows, local);
      multiply<kSubtract>(sensed, gain, rest);
      for (Index i = 0; i < rest.size(); ++i) probe += rest[i] - rest[i];
      group.store(rest, all + first_ * rest.size());
    };
    subtract(plants_.a, l, c, out_.a);
    subtract(plants_.cz, j, c, out_.c);
    if (nu > 0) {
      subtract(plants_.bu, l, du, out_.bu);
      subtract(plants_.dzu, j, du, out_.du);
    }
    for (Index k = 0; k < group.count; ++k) {
      BatchStatus& state = status()[group.first + k];
      if (state == BatchStatus::kDesigned && lane(probe, k) != 0) state = BatchStatus::kUndecided;
    }
  }

  const RegularPlants& plants_;
  const BatchGoal& goal_;
  const BatchObservers& out_;
  const Index first_, count_;
  const Index n_ = plants_.states, ny_ = plants_.sensors, nz_ = plants_.outputs;
  const Index nw_ = plants_.noises;
  const Block<Number> block_;
};

}  // namespace

void design_batch(const RegularPlants& plants, const BatchGoal& goal,
                  const BatchObservers& observers, int threads) {
  const bool in_lanes =
      plants.states <= kMostStatesInLanes &&
      std::max({plants.sensors, plants.outputs, plants.inputs, plants.noises}) <= kWidestInLanes;
  // An H-infinity filter is work enough to be a task, however small its plant.
  const Index order = std::max(plants.states, goal.hinf ? 2 * kMostStatesInLanes : 0);
  share_out(plants.count, order, threads, [&](Index first, Index count) {
    if (in_lanes) {
      RangeDesign<Lanes>(plants, goal, observers, first, count).run();
    } else {
      RangeDesign<double>(plants, goal, observers, first, count).run();
    }
    return std::optional<Failure>();
  });
}

}  // namespace obsfilt
