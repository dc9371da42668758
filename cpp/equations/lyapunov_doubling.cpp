#include "equations/lyapunov_doubling.hpp"

#include "equations/doubling.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt {
namespace {

using namespace tile;

// Whether q differs from its transpose by no more than the rounding of a product such as b w b'.
template <class Number, class Size>
Truth<Number> is_symmetric(Tile<Number, Size> q) {
  Truth<Number> symmetric = !Truth<Number>{};
  for (Index j = 0; j < q.rows; ++j) {
    for (Index i = j + 1; i < q.rows; ++i) {
      const Number gap = q(i, j) - q(j, i);
      if (!any(gap != 0)) continue;
      symmetric = symmetric && (gap == 0 || abs(gap / q(i, i) * (gap / q(j, j))) <=
                                                tolerances::kSquaredAsymmetry);
    }
  }
  return symmetric;
}

// Overwrites q with the residual.
template <class Square, class Number>
void find_residual(Time time, Square a, Square x, Square q, Scratch<Number> scratch) {
  const auto product = scratch.square(a.rows);
  multiply(a, x, product);
  if (time == Time::kDiscrete) {
    for (Index i = 0; i < q.size(); ++i) q[i] -= x[i];
    multiply<kAdd | kTransposeRight | kSymmetric>(product, a, q);
  } else {
    add_transpose(product, 1);
    for (Index i = 0; i < q.size(); ++i) q[i] += product[i];
  }
}

template <class Square, class Number>
Truth<Number> solve_group(const LyapunovBatch& batch, Group group, Square x,
                          Scratch<Number> scratch) {
  const auto n = x.rows;
  const auto a = scratch.square(n), q = scratch.square(n), s = scratch.square(n);
  const auto reach = scratch.column(n), d = scratch.column(n), rounding = scratch.column(n);
  group.load(batch.a, a);
  group.load(batch.q, q);
  Truth<Number> sound = is_symmetric(q);
  if (!any(sound)) return sound;
  add_transpose(q, 0.5);
  copy(q, x);
  copy(a, s);
  const bool continuous = batch.time == Time::kContinuous;
  const Square resolvent = continuous ? scratch.square(n) : s;
  Number shift{};
  if (continuous) {
    copy(a, resolvent);
    shift = cayley_shift(resolvent);
    transform_dynamics(s, shift, resolvent);
    transform_source(x, shift, resolvent, scratch);
  }
  // The sum may lack as much as its rounding errors, which grow with n.
  sound = sound && sum_series(s, x, reach, std::min(1e-8 * n, 1e-6), scratch);
  if (!any(sound)) return sound;
  for (Index i = 0; i < n; ++i) d[i] = x(i, i) == 0 ? Number{} + kTiny : abs(x(i, i));
  find_residual(batch.time, a, x, q, scratch);
  estimate_rounding(batch.time, a, d, rounding);
  if (continuous) transform_residual(q, rounding, shift, resolvent, scratch);
  return sound && is_accurate(q, rounding, d, largest_magnification(reach, d), scratch);
}

}  // namespace

void double_lyapunov(const LyapunovBatch& batch, Index first, Index count, double* x,
                     bool* verified) {
  with_best_types(batch.states, true, [&]<class Number>(Number, auto n) {
    const Block<Number> block(6 * n * n + 6 * n);
    Scratch<Number> scratch = block.scratch();
    const auto solution = scratch.square(n);
    for (Index done = 0; done < count; done += kProblems<Number>) {
      const Group group{first + done, std::min(kProblems<Number>, count - done)};
      const auto sound = solve_group(batch, group, solution, scratch);
      if (any(sound)) group.store(solution, x);
      for (Index k = 0; k < group.count; ++k) verified[done + k] = lane(sound, k);
    }
  });
}

}  // namespace obsfilt
