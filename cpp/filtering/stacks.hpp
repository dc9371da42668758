// Matrices stacked by step, in NumPy's layout.
#pragma once

#include <algorithm>

#include "dense/matrix.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::recursion {

// A view of contiguous row-major matrices, one for each step. Unlike a Stack it has no strides
// within a matrix, on which the loops here rely, and may be written. With a stride of 0 all steps
// share one entry.
template <class Scalar>
struct PackedStackOf {
  Scalar* data = nullptr;
  Index rows = 0;
  Index columns = 0;
  Index stride = 0;
  // Whether the one entry is written anew for each step.
  bool rewritten = false;

  Scalar* at(Index step) const { return data + step * stride; }
  bool varies() const { return stride != 0 || rewritten; }
  operator PackedStackOf<const double>() const { return {data, rows, columns, stride, rewritten}; }
};
using PackedStack = PackedStackOf<const double>;
using OutputStack = PackedStackOf<double>;

// x' = a x + bw w + bu u,  y = c x + dw w + du u,  z = cz x + dzw w + dzu u.
struct VaryingPlant {
  PackedStack a{}, bw{}, bu{}, c{}, dw{}, du{}, cz{}, dzw{}, dzu{};
  // How unknown inputs enter x', y and z. Only the Kalman filter takes them.
  PackedStack bd{}, dd{}, dzd{};

  Index states() const { return a.rows; }
  Index sensors() const { return c.rows; }
  Index targets() const { return cz.rows; }
  // The sensors may have further noises of their own, for which bw and dzw have no columns.
  Index noises() const { return std::max(bw.columns, dw.columns); }
  Index inputs() const { return bu.columns; }
  Index unknowns() const { return bd.columns; }
  bool noise_varies() const { return bw.varies() || dw.varies() || dzw.varies(); }
  // Whether a matrix that bears on the estimation error changes from step to step.
  bool varies() const { return a.varies() || c.varies() || cz.varies() || noise_varies(); }
};

// s' = a s + by y + bu u, with the estimate c s + dy y + du u.
struct VaryingObserver {
  OutputStack a, by, bu, c, dy, du;
};

// target += sign left[step] right[right_step], for a row-major target.
inline void add_product(double* __restrict target, double sign, const PackedStack& left, Index step,
                        const PackedStack& right, Index right_step) {
  const double *a = left.at(step), *b = right.at(right_step);
  const Index depth = left.columns, width = right.columns;
  for (Index i = 0; i < left.rows; ++i, target += width) {
    for (Index k = 0; k < depth; ++k) {
      const double weight = sign * a[i * depth + k];
      if (weight == 0) continue;
      for (Index j = 0; j < width; ++j) target[j] += weight * b[k * width + j];
    }
  }
}

inline void copy_entry(const PackedStack& source, Index step, double* target) {
  std::copy_n(source.at(step), source.rows * source.columns, target);
}

// Honours Ctrl-C in a loop over steps, without reading the clock at each of them.
class Pacer {
 public:
  explicit Pacer(const VaryingPlant& plant) {
    const Index size = 1 + plant.states() + plant.sensors() + plant.targets() + plant.noises();
    left_ = period_ = 1 + 100'000 / (size * size);
  }

  void tick() {
    if (--left_ > 0) return;
    left_ = period_;
    poll_interrupt();
  }

 private:
  Index period_, left_;
};

}  // namespace obsfilt::recursion
