// Doubling finds the gains of a range of plants, and checks them. Then their observers are
// assembled.
//
// A tile holds the transpose of its matrix, so that it is stored as a C-ordered array.
#include "gains/batch_design.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "equations/doubling.hpp"
#include "equations/riccati_doubling.hpp"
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

template <class Number>
class RangeDesign {
 public:
  // Plants are numbered from `first` within the range.
  RangeDesign(const RegularPlants& plants, bool feedthrough, const BatchObservers& observers,
              Index first, Index count)
      : plants_(plants),
        feedthrough_(feedthrough),
        out_(observers),
        first_(first),
        count_(count),
        block_(10 * widest() * widest()) {}

  void run() {
    find_kalman_gains();
    for_groups([&](Group group) { assemble(group); });
  }

 private:
  using Dense = Tile<Number, Index>;

  Index widest() const { return std::max({n_, ny_, nz_, plants_.inputs, nw_}); }
  bool* verified() const { return out_.verified + first_; }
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
        verified()[i] = progress[i] == Progress::kVerified && lane(accurate, i - group.first);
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
    if (plants_.discrete && feedthrough_) correct_estimate(group, p, z, zw, j, scratch);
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
      if (lane(probe, k) != 0) verified()[group.first + k] = false;
    }
  }

  const RegularPlants& plants_;
  const bool feedthrough_;
  const BatchObservers& out_;
  const Index first_, count_;
  const Index n_ = plants_.states, ny_ = plants_.sensors, nz_ = plants_.outputs;
  const Index nw_ = plants_.noises;
  const Block<Number> block_;
};

}  // namespace

void design_kalman_filters(const RegularPlants& plants, bool feedthrough,
                           const BatchObservers& observers, int threads) {
  const bool in_lanes =
      plants.states <= kMostStatesInLanes &&
      std::max({plants.sensors, plants.outputs, plants.inputs, plants.noises}) <= kWidestInLanes;
  share_out(plants.count, plants.states, threads, [&](Index first, Index count) {
    if (in_lanes) {
      RangeDesign<Lanes>(plants, feedthrough, observers, first, count).run();
    } else {
      RangeDesign<double>(plants, feedthrough, observers, first, count).run();
    }
    return std::optional<Failure>();
  });
}

}  // namespace obsfilt
