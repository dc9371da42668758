// The structure-preserving doubling algorithm, as WPILib's DARE.h gives it after Chu, Fan, Lin and
// Wang (2004). The equation is held as a filter's, with f = a' and the gain l = k', since products
// are fastest when their left factor is not transposed. Without s it is
//
//   x = f x inv(I + g x) f' + h,   g = b inv(r) b'.
//
// From x = h, each step doubles the horizon of the Riccati recursion:
//
//   v = inv(I + x g),   x <- x + f v x f',   g <- g + f' g v f,   f <- f v f.
//
// f tends to zero quadratically, and x to the stabilizing solution. A Cayley transform of its
// Hamiltonian matrix brings a continuous equation to this form. The check is ours: the error of x
// solves, to first order, the Lyapunov equation of the closed loop with the residual as its source,
// so the powers of the closed loop both prove stability and bound that error.
#include "equations/riccati_doubling.hpp"

#include <random>

#include "equations/doubling.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt {
namespace {

using namespace tile;

// Enough for a closed loop within 1e-13 of the boundary.
constexpr int kMostDoublings = 48;
constexpr Index kMostInputsInLanes = 16;
// A trace that loses this share has fallen by more than rounding. One fall is a pole of the
// recursion, after which it may settle on a solution that is indefinite; two show that it cycles.
constexpr double kFall = 1e-3, kMostFalls = 1;

static_assert(2 * kMostStatesInLanes <= kMostPivoted);

// The longest row of the first `terms` terms of the sum of s^k residual s'^k, which is the error in
// x, with entry (i, j) relative to sqrt(d[i] d[j]). Random vectors estimate it without forming it.
double probed_error(const ConstRef& s, const ConstRef& residual, const double* d, Index terms) {
  constexpr Index kProbes = 4;
  const Index n = s.rows();
  std::minstd_rand generator;
  std::normal_distribution normal;
  Matrix probes(n, kProbes * terms);
  const auto term = [](Matrix& all, Index k) { return all.middleCols(k * kProbes, kProbes); };
  for (Index i = 0; i < n * kProbes; ++i) probes(i) = normal(generator) / std::sqrt(d[i % n]);
  for (Index k = 1; k < terms; ++k) {
    gemm(1, s, Op::kTransposed, term(probes, k - 1), Op::kPlain, 0, term(probes, k));
  }
  Matrix sums = times(residual, probes);
  for (Index k = terms - 1; k > 0; --k) {
    gemm(1, s, Op::kPlain, term(sums, k), Op::kPlain, 1, term(sums, k - 1));
  }
  double largest = 0;
  for (Index i = 0; i < n; ++i) {
    double square = 0;
    for (Index j = 0; j < kProbes; ++j) square += sums(i, j) / d[i] * sums(i, j);
    if (!std::isfinite(square)) return kInfinity;
    largest = std::max(largest, square);
  }
  return std::sqrt(largest / kProbes);
}

template <class Number, class Size>
class Doubling {
 public:
  static Index entries(Index n, Index m) { return 9 * n * n + 5 * n * m + 3 * m * m + 10 * n; }

  Doubling(const RiccatiBatch& batch, Size n, Scratch<Number> scratch)
      : batch_(batch), n_(n), m_(batch.inputs), scratch_(scratch) {}

  // With `rising`, a small residual passes for the check.
  void solve(Group group, bool rising, double* x, double* gain, Progress* progress) {
    load(group);
    const auto [converged, stalled] = iterate(rising);
    Truth<Number> verified = converged;
    if (any(converged)) verified = rising ? converged && has_small_residual() : verify(converged);
    group.store(x_, x);
    if (gain != nullptr && any(verified)) group.store(gain_, gain);
    for (Index k = 0; k < group.count; ++k) {
      progress[k] = lane(verified, k)    ? Progress::kVerified
                    : lane(converged, k) ? Progress::kConverged
                    : lane(stalled, k)   ? Progress::kStalled
                                         : Progress::kBrokeDown;
    }
  }

 private:
  using Square = Tile<Number, Size>;
  using Tall = Tile<Number, Size, Index>;
  using Column = Tile<Number, Size, Fixed<1>>;

  bool discrete() const { return batch_.time == Time::kDiscrete; }
  bool has_cross_term() const { return batch_.s.data != nullptr; }

  void load(Group group) {
    group.load(batch_.a.transposed(), f_);
    group.load(batch_.b, b_);
    group.load(batch_.q, q_);
    group.load(batch_.r, r_);
    if (has_cross_term()) group.load(batch_.s, s_);
    add_transpose(q_, 0.5);
    add_transpose(r_, 0.5);
  }

  // Sets f, g and x = h to the equation without s.
  void remove_cross_term(Square f, Square g, Scratch<Number> scratch) {
    const auto inverse = scratch.square(m_);
    const Tall weighted = scratch.take(n_, m_);
    copy(r_, inverse);
    invert_unpivoted(inverse);
    multiply(b_, inverse, weighted);
    multiply<kTransposeRight | kSymmetric>(weighted, b_, g);
    copy(f_, f);
    copy(q_, x_);
    if (has_cross_term()) {
      multiply<kSubtract | kTransposeRight>(s_, weighted, f);
      multiply(s_, inverse, weighted);
      multiply<kSubtract | kTransposeRight | kSymmetric>(weighted, s_, x_);
    }
    for (Index i = 0; i < n_; ++i) {
      const Number removed = abs(q_(i, i) - x_(i, i));
      cancelled_[i] = removed < abs(q_(i, i)) ? removed : abs(q_(i, i));
    }
  }

  // Replaces f x + x f' - x g x + h = 0 with the discrete equation that has the same solution.
  void transform_to_discrete(Square f, Square g, Scratch<Number> scratch) {
    const Index n = n_;
    const auto joined = scratch.square(2 * n);
    const auto join = [&] {
      for (Index j = 0; j < n; ++j) {
        for (Index i = 0; i < n; ++i) {
          joined(j, i) = joined(n + i, n + j) = f(i, j);
          joined(i, n + j) = -g(i, j);
          joined(n + i, j) = x_(i, j);
        }
      }
    };
    // But for signs this is the Hamiltonian matrix, whose eigenvalues are the closed loop's.
    join();
    shift_ = cayley_shift(joined);
    join();
    add_to_diagonal(joined, -shift_);
    invert(joined);
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) {
        f(i, j) = shift_ * (joined(n + i, n + j) + joined(j, i));
        g(i, j) = shift_ * (joined(i, n + j) + joined(j, n + i));
        x_(i, j) = -shift_ * (joined(n + i, j) + joined(n + j, i));
      }
    }
    add_to_diagonal(f, 1.0);
  }

  // Each step doubles the horizon of the Riccati recursion. Gives which converged and which
  // stalled.
  std::pair<Truth<Number>, Truth<Number>> iterate(bool rising) {
    Scratch<Number> scratch = scratch_;
    Square f = scratch.square(n_);
    const Square g = scratch.square(n_), x = x_;
    remove_cross_term(f, g, scratch);
    if (!discrete()) transform_to_discrete(f, g, scratch);
    Square next = scratch.square(n_);
    const Square v = scratch.square(n_), left = scratch.square(n_), right = scratch.square(n_);
    // The squared norm of f bounds what x still lacks; less than its rounding errors is no matter.
    const double negligible = std::min(kEpsilon * n_ * n_, tolerances::kFastError / 100);
    Truth<Number> converged{}, finished{};
    Number trace{}, falls{};
    for (int step = 0; step < kMostDoublings; ++step) {
      poll_if_large<Number>(n_);
      // v = inv(I + x g);  x += f v x f';  next = f v f;  g += f' g v f
      multiply(x, g, v);
      add_to_diagonal(v, 1.0);
      invert_unpivoted(v);
      multiply(f, v, left);
      multiply(left, f, next);
      multiply(left, x, right);
      multiply<kAdd | kTransposeRight | kSymmetric>(right, f, x);
      const Number size = squared_norm(next);
      const Truth<Number> small = size <= negligible;
      const Truth<Number> ends = !finished && (small || !(size < kInfinity));
      converged = converged || (ends && small);
      finished = finished || ends;
      if (rising) {
        const Number before = std::exchange(trace, Number{});
        for (Index i = 0; i < n_; ++i) trace += x(i, i);
        falls = trace < before - kFall * abs(before) ? falls + 1 : falls;
      }
      if (!any(!finished && falls <= kMostFalls)) break;
      if constexpr (!kInLanes<Number>) {
        // The last term is so small that the old v serves for it, at a third of the cost.
        if (size * std::sqrt(size) <= negligible) {
          multiply(next, v, left);
          multiply(left, x, right);
          multiply<kAdd | kTransposeRight | kSymmetric>(right, next, x);
          converged = finished = true;
          break;
        }
      }
      if (any(ends)) {
        clear(f, ends);
        clear(next, ends);
      }
      multiply<kSymmetric>(g, v, left);
      multiply(left, f, right);
      multiply<kAdd | kTransposeLeft | kSymmetric>(f, right, g);
      std::swap(f, next);
    }
    for (Index i = 0; i < n_; ++i) dual_[i] = abs(g(i, i));
    return {converged, !finished};
  }

  // Sets the gain, the closed loop and the residual of x; tells whether the gain is well defined.
  Truth<Number> close_loop(Square closed, Square residual, Scratch<Number> scratch) {
    const auto weight = scratch.square(m_), inverse = scratch.square(m_);
    const Tall xb = scratch.take(n_, m_), cross = discrete() ? scratch.take(n_, m_) : xb;
    const Square product = scratch.square(n_);
    multiply(x_, b_, xb);
    copy(r_, weight);
    if (discrete()) {
      multiply<kAdd | kTransposeLeft | kSymmetric>(b_, xb, weight);
      multiply(f_, xb, cross);
    }
    for (Index i = 0; has_cross_term() && i < cross.size(); ++i) cross[i] += s_[i];
    copy(weight, inverse);
    invert_unpivoted(inverse);
    multiply(cross, inverse, gain_);
    copy(f_, closed);
    multiply<kSubtract | kTransposeRight>(gain_, b_, closed);

    multiply(f_, x_, product);
    if (discrete()) {
      for (Index i = 0; i < residual.size(); ++i) residual[i] = q_[i] - x_[i];
      multiply<kAdd | kTransposeRight | kSymmetric>(product, f_, residual);
    } else {
      add_transpose(product, 1);
      for (Index i = 0; i < residual.size(); ++i) residual[i] = q_[i] + product[i];
    }
    multiply<kSubtract | kTransposeRight | kSymmetric>(gain_, cross, residual);

    Number condition{};
    for (Index i = 0; i < weight.size(); ++i) condition += abs(weight[i] * inverse[i]);
    return condition <= tolerances::kWorstWeightCondition;
  }

  Truth<Number> has_small_residual() {
    Scratch<Number> scratch = scratch_;
    const Square closed = scratch.square(n_), residual = scratch.square(n_);
    close_loop(closed, residual, scratch);
    if (!discrete()) multiply(f_, x_, closed);
    const Number terms = root(squared_norm(discrete() ? x_ : closed));
    return root(squared_norm(residual)) <= tolerances::kCentralResidual * terms &&
           terms < kInfinity;
  }

  // Squares the closed loop until its norm proves it stable, and gives the factor by which it
  // magnifies a residual: infinity if there is no such proof.
  Number magnification(Square closed, Column d, Truth<Number> wanted, Scratch<Number> scratch) {
    Square power = scratch.square(n_), next = scratch.square(n_);
    const Column reach = scratch.column(n_), rows = scratch.column(n_),
                 weights = scratch.column(n_);
    copy(closed, power);
    for (Index i = 0; i < n_; ++i) {
      reach[i] = Number{};
      weights[i] = 1 / d[i];
    }
    Truth<Number> stable{};
    double terms = 1;
    for (int step = 0; step < kMostSeriesDoublings; ++step, terms *= 2) {
      poll_if_large<Number>(n_);
      for (Index i = 0; i < n_; ++i) rows[i] = Number{};
      add_reach(power, d, Number{} + 1, rows);
      Number size{};
      for (Index i = 0; i < n_; ++i) {
        reach[i] += wanted ? terms * rows[i] : Number{};
        size += rows[i] * weights[i];
      }
      stable = stable || (wanted && size <= 0.5);
      wanted = wanted && size > 0.5 && size < 1 / kEpsilon;
      horizon_ = terms;
      if (!any(wanted)) break;
      multiply(power, power, next);
      std::swap(power, next);
    }
    return stable ? largest_magnification(reach, d) : Number{} + kInfinity;
  }

  // Sets the sizes against which errors count, and gives the gain of the loop through them.
  Number weigh_states(Column d, Number time_scale) {
    Number loop_gain{};
    for (Index i = 0; i < n_; ++i) {
      // Where s cancels q, x is known only to the rounding in q.
      d[i] = abs(x_(i, i)) + tolerances::kFastCancelledShare * time_scale * cancelled_[i];
      d[i] = d[i] == 0 ? Number{} + kTiny : d[i];
      loop_gain += d[i] * dual_[i];
    }
    return loop_gain;
  }

  // For a large problem the bound on the error is far too high, and probing is cheaper than a
  // correction. The terms beyond the horizon are at most as large as those before it.
  bool passes_probe(Square closed, Square residual, Column rounding, Column d,
                    double factor) const {
    for (Index i = 0; i < n_; ++i) {
      if (!(factor * rounding[i] <= tolerances::kFastError * d[i])) return false;
    }
    return 4 * horizon_ <= n_ && 2 * probed_error(view(closed), view(residual), d.data, horizon_) <=
                                     tolerances::kFastError;
  }

  // Checks x. If only its residual is at fault, takes one step of Newton's method and checks again.
  Truth<Number> verify(Truth<Number> converged) {
    Scratch<Number> scratch = scratch_;
    const Square closed = scratch.square(n_), residual = scratch.square(n_);
    const Square resolvent = scratch.square(n_);
    const Column d = scratch.column(n_), rounding = scratch.column(n_);
    const Number time_scale = discrete() ? Number{} + 1 : 1 / shift_;
    Number factor{};
    Truth<Number> unproved = converged;
    for (bool corrected = false;; corrected = true) {
      Truth<Number> sound = converged && close_loop(closed, residual, scratch);
      const Number loop_gain = weigh_states(d, time_scale);
      if (!discrete()) transform_dynamics(closed, shift_, resolvent);
      if (any(unproved)) {
        const Number found = magnification(closed, d, sound && unproved, scratch);
        factor = unproved ? found : factor;
      }
      estimate_rounding(batch_.time, f_, d, rounding);
      if (!discrete()) transform_residual(residual, rounding, shift_, resolvent, scratch);
      sound = sound && factor * kEpsilon <= tolerances::kFastError &&
              factor * loop_gain <= tolerances::kLargestLoopGain;
      const Truth<Number> verified = sound && is_accurate(residual, rounding, d, factor, scratch);
      const Truth<Number> correctable = sound && !verified;
      if (corrected || !any(correctable)) return verified;
      if constexpr (!kInLanes<Number>) {
        if (passes_probe(closed, residual, rounding, d, factor)) return true;
      }
      // The proof of stability outlives a correction that is too small to move the closed loop.
      const Number leverage =
          factor * (1 + loop_gain) * (tolerances::kFastError / tolerances::kHarmlessDrift);
      unproved = correctable && !is_accurate(residual, rounding, d, leverage, scratch);
      clear(closed, !correctable);
      const Truth<Number> summed = correctable && sum_series(closed, residual, d, 3e-3, scratch);
      for (Index i = 0; i < x_.size(); ++i) x_[i] = summed ? x_[i] + residual[i] : x_[i];
    }
  }

  const RiccatiBatch& batch_;
  const Size n_;
  const Index m_;
  Scratch<Number> scratch_;
  const Square f_ = scratch_.square(n_), q_ = scratch_.square(n_), x_ = scratch_.square(n_);
  const Tall b_ = scratch_.take(n_, m_), s_ = scratch_.take(n_, m_), gain_ = scratch_.take(n_, m_);
  const Tile<Number, Index> r_ = scratch_.square(m_);
  // The part of the diagonal of q that s cancels, and the diagonal of the dual equation's solution.
  const Column cancelled_ = scratch_.column(n_), dual_ = scratch_.column(n_);
  Number shift_{};
  // The power of the closed loop at which `magnification` stopped.
  Index horizon_ = 0;
};

void solve_groups(const RiccatiBatch& batch, Index first, Index count, bool rising, double* x,
                  double* gain, Progress* progress) {
  const bool fits_lanes = batch.inputs <= kMostInputsInLanes;
  with_best_types(batch.states, fits_lanes, [&]<class Number, class Size>(Number, Size n) {
    const Block<Number> block(Doubling<Number, Size>::entries(n, batch.inputs));
    Doubling<Number, Size> doubling(batch, n, block.scratch());
    for (Index done = 0; done < count; done += kProblems<Number>) {
      const Group group{first + done, std::min(kProblems<Number>, count - done)};
      doubling.solve(group, rising, x, gain, progress + done);
    }
  });
}

Attempt solve_one(const RiccatiProblem& p, bool rising) {
  const Index n = p.a.rows(), m = p.b.cols();
  const RiccatiBatch batch{p.time,
                           1,
                           n,
                           m,
                           Stack::shared(p.a),
                           Stack::shared(p.b),
                           Stack::shared(p.q),
                           Stack::shared(p.r),
                           Stack::shared(p.s)};
  Attempt attempt{{}, Matrix(n, n), Matrix(n, m)};
  solve_groups(batch, 0, 1, rising, attempt.x.data(), attempt.gain.data(), &attempt.progress);
  attempt.gain =
      attempt.progress == Progress::kVerified ? Matrix(attempt.gain.transpose()) : Matrix();
  return attempt;
}

}  // namespace

void double_riccati(const RiccatiBatch& batch, Index first, Index count, double* x, double* gain,
                    Progress* progress) {
  solve_groups(batch, first, count, false, x, gain, progress);
}

Attempt attempt_doubling(const RiccatiProblem& problem) { return solve_one(problem, false); }

Attempt attempt_rising_doubling(const RiccatiProblem& problem) {
  Attempt attempt = solve_one(problem, true);
  if (attempt.progress == Progress::kVerified) attempt.progress = Progress::kConverged;
  return attempt;
}

}  // namespace obsfilt
