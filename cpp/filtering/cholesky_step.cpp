#include "filtering/cholesky_step.hpp"

#include <cmath>
#include <type_traits>

#include "filtering/layout.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

using simd::kWidth;
using simd::Lanes;

// The ends of the padded groups of rows. Where they are constants, the loops unroll.
struct AnyShape {
  Index x, z, past;
};
struct SmallShape {
  static constexpr Index x = kWidth, z = 2 * kWidth, past = 3 * kWidth;
};

enum class Group { kSensors, kTargets, kStates };

// What the elimination of a block on the diagonal hands to the other rows.
struct Pivots {
  Lanes inverse[kWidth], inverse_root[kWidth], size[kWidth], column[kWidth];
};

}  // namespace

// A left-looking Cholesky elimination, a register's width of columns at a time.
template <class Shape>
class CholeskyStep::Pass {
 public:
  Pass(CholeskyStep& owner, Shape shape, const double* readings, double gamma, double* next_factor)
      : owner_(owner),
        step_(owner.step_),
        shape_(shape),
        readings_(readings),
        gamma_squared_(gamma * gamma),
        gamma_columns_(gamma < kInfinity ? step_.targets : 0),
        varying_noises_(owner.noise_varies_ ? step_.plant.noises() : 0),
        spread_(owner.columns_.data()),
        of_sensors_(spread_ + states() * shape_.past),
        of_targets_(of_sensors_ + shape_.x * shape_.past),
        next_factor_(next_factor),
        sizes_(owner.sizes_.data()) {}

  bool run(const double* factor, double* covariance) {
    multiply(factor);
    if (!measure(factor) || !eliminate<Group::kSensors>(0, shape_.x)) return false;
    if (covariance != nullptr && !write_covariance(covariance)) return false;
    if (gamma_columns_ > 0 && !eliminate<Group::kTargets>(shape_.z, shape_.past)) return false;
    return eliminate<Group::kStates>(shape_.x, shape_.z);
  }

 private:
  Index states() const { return shape_.z - shape_.x; }

  [[gnu::always_inline]] void multiply(const double* factor) {
    const double* model = step_.model.data();
    const Index n = states(), stride = shape_.past;
    if (std::is_same_v<Shape, AnyShape> && step_.is_sparse()) {
      for (Index j = 0; j < step_.states; ++j) step_.multiply(factor + j * n, spread_ + j * stride);
      return;
    }
    const bool copy_z = std::is_same_v<Shape, AnyShape> && owner_.z_is_x_;
    for (Index j = 0; j < n; j += kWidth) {
      for_tiles<kTileHeight>(copy_z ? shape_.z : stride,
                             [&]<int R>(Index row) __attribute__((always_inline)) {
                               RegisterTile<R> tile;
                               tile.template add_product<1>(model + row + j * stride, stride, n - j,
                                                            factor + j + j * n, 1, n);
                               tile.store(spread_ + row + j * stride, stride);
                             });
      for (Index i = j; copy_z && i < n; i += kWidth) {
        RegisterTile<1> tile;
        tile.load(factor + i + j * n, n);
        tile.store(spread_ + shape_.z + i + j * stride, stride);
      }
    }
  }

  // The sizes of the terms in each row; false if one is out of range.
  [[gnu::always_inline]] bool measure(const double* factor) {
    const Index n = states();
    sum_squares({const_cast<double*>(factor), n, n, n}, owner_.norms_.data());
    const Weights norms{owner_.norms_.data()};
    sum_columns({step_.model.data(), shape_.past, n, shape_.past}, sizes_,
                [=](Lanes entries, Index j) { return entries * entries * norms[j]; });
    double* noise_sizes = owner_.noise_sizes_.data();
    if (varying_noises_ > 0) {
      sum_squares({step_.noise_columns().data, shape_.past, varying_noises_, shape_.past},
                  noise_sizes);
    }
    simd::Mask too_large{};
    for (Index i = 0; i < shape_.past; i += kWidth) {
      const Lanes size = simd::load(sizes_ + i) + simd::load(noise_sizes + i);
      simd::store(sizes_ + i, size);
      too_large |= ~(size < tolerances::kLargestVariance);
    }
    return !simd::any(too_large);
  }

  // A block of the covariance of all rows, given the sensors before `column`.
  template <int R>
  [[gnu::always_inline]] RegisterTile<R> gram(Index row, Index column) const {
    const Index stride = shape_.past;
    RegisterTile<R> tile;
    if (varying_noises_ > 0) {
      tile.template add_gram<1>(step_.noise_columns().data, stride, varying_noises_, row, column);
    } else {
      tile.load(owner_.noise_.data() + row + column * stride, stride);
    }
    const bool triangular = std::is_same_v<Shape, AnyShape> && owner_.z_is_x_ && column >= shape_.z;
    const Index depth = triangular ? column - shape_.z + kWidth : states();
    tile.template add_gram<1>(spread_, stride, depth, row, column);
    tile.template add_gram<-1>(of_sensors_, stride, std::min(column, step_.sensors), row, column);
    return tile;
  }

  // The same, after every column before this one has been eliminated.
  template <Group kGroup, int R>
  [[gnu::always_inline]] RegisterTile<R> remainder(Index row, Index column) const {
    RegisterTile<R> tile = gram<R>(row, column);
    if constexpr (kGroup == Group::kTargets) {
      tile.template add_gram<1>(of_targets_, shape_.past, column - shape_.z, row, column);
    } else if constexpr (kGroup == Group::kStates) {
      const Index x = shape_.x;
      tile.template add_gram<1>(of_targets_, shape_.past, gamma_columns_, row, column);
      tile.template add_gram<-1>(next_factor_, states(), column - x, row - x, column - x);
    }
    return tile;
  }

  template <Group kGroup>
  [[gnu::always_inline]] void keep(Index row, Index column, Lanes cholesky, Lanes gains) {
    if constexpr (kGroup == Group::kSensors) {
      simd::store(of_sensors_ + row + column * shape_.past, cholesky);
      simd::store(step_.multipliers.data() + row + column * shape_.past, gains);
    } else if constexpr (kGroup == Group::kTargets) {
      simd::store(of_targets_ + row + (column - shape_.z) * shape_.past, cholesky);
    } else {
      simd::store(next_factor_ + row - shape_.x + (column - shape_.x) * states(), cholesky);
    }
  }

  // Sets `pivot` to the number to divide by, or to 0 to skip the column; false if it is not safe.
  template <Group kGroup>
  [[gnu::always_inline]] bool choose_pivot(Index column, double size, double& pivot) {
    if constexpr (kGroup == Group::kTargets) {
      pivot -= gamma_squared_;
      return pivot < 0 && gamma_squared_ >= tolerances::kSafePivot * size;
    }
    const bool missing =
        kGroup == Group::kSensors && readings_ != nullptr && std::isnan(readings_[column]);
    const bool safe = missing || pivot >= tolerances::kSafePivot * size;
    if (missing || pivot <= tolerances::kLeastVariance) pivot = 0;
    if constexpr (kGroup == Group::kSensors) step_.variances[column] = pivot;
    return safe;
  }

  template <Group kGroup>
  [[gnu::always_inline]] bool eliminate_diagonal(Index first, Index count, Pivots& pivots) {
    RegisterTile<1> tile = remainder<kGroup, 1>(first, first);
    Lanes sizes = simd::load(sizes_ + first);
    bool safe = true;
#pragma GCC unroll 4
    for (int c = 0; c < kWidth; ++c) {
      if (c >= count) break;
      const Lanes column = tile.at[c][0];
      double pivot = column[c];
      safe &= choose_pivot<kGroup>(first + c, sizes[c], pivot);
      const double inverse = pivot == 0 ? 0 : 1 / pivot;
      pivots.inverse[c] = simd::broadcast(inverse);
      pivots.inverse_root[c] = simd::broadcast(inverse * std::sqrt(std::abs(pivot)));
      pivots.size[c] = simd::broadcast(sizes[c]);
      pivots.column[c] = column;
      const Lanes gains = from_lane(c + 1, column) * inverse;
      for (int later = c + 1; later < kWidth; ++later) tile.at[later][0] -= gains * column[later];
      sizes += gains * gains * pivots.size[c];
      keep<kGroup>(first, first + c, from_lane(c, column) * pivots.inverse_root[c], gains);
    }
    return safe;
  }

  template <Group kGroup>
  [[gnu::always_inline]] void eliminate_rows(Index top, Index end, Index first, Index count,
                                             const Pivots& pivots) {
    for_tiles<kTileHeight>(end - top, [&]<int R>(Index offset) __attribute__((always_inline)) {
      RegisterTile<R> tile = remainder<kGroup, R>(top + offset, first);
#pragma GCC unroll 4
      for (int r = 0; r < R; ++r) {
        const Index row = top + offset + r * kWidth;
        Lanes sizes = simd::load(sizes_ + row);
#pragma GCC unroll 4
        for (int c = 0; c < kWidth; ++c) {
          if (c >= count) break;
          const Lanes gains = tile.at[c][r] * pivots.inverse[c];
          for (int later = c + 1; later < kWidth; ++later) {
            tile.at[later][r] -= gains * pivots.column[c][later];
          }
          sizes += gains * gains * pivots.size[c];
          keep<kGroup>(row, first + c, tile.at[c][r] * pivots.inverse_root[c], gains);
        }
        simd::store(sizes_ + row, sizes);
      }
    });
  }

  template <Group kGroup>
  [[gnu::always_inline]] bool eliminate(Index top, Index end) {
    const Index size = kGroup == Group::kSensors   ? step_.sensors
                       : kGroup == Group::kTargets ? step_.targets
                                                   : step_.states;
    const Index last_row = kGroup == Group::kStates ? shape_.z : shape_.past;
    for (Index first = top; first < end; first += kWidth) {
      const Index count = top + size - first;
      Pivots pivots{};
      if (!eliminate_diagonal<kGroup>(first, count, pivots)) return false;
      eliminate_rows<kGroup>(first + kWidth, last_row, first, count, pivots);
      if constexpr (kGroup == Group::kTargets) {
        eliminate_rows<kGroup>(shape_.x, shape_.z, first, count, pivots);
      }
    }
    return true;
  }

  [[gnu::always_inline]] bool write_covariance(double* out) {
    const Index stride = shape_.past - shape_.z, size = step_.targets;
    double* errors = owner_.errors_.data();
    for (Index j = 0; j < stride; j += kWidth) {
      for_tiles<kTileHeight>(stride - j, [&]<int R>(Index offset) __attribute__((always_inline)) {
        gram<R>(shape_.z + j + offset, shape_.z + j)
            .store(errors + j + offset + j * stride, stride);
      });
    }
    bool safe = true;
    for (Index j = 0; j < size; ++j)
      safe &= errors[j + j * stride] >= tolerances::kSafePivot * sizes_[shape_.z + j];
    write_symmetric(errors, stride, size, out);
    return safe;
  }

  CholeskyStep& owner_;
  Step& step_;
  const Shape shape_;
  const double* const readings_;
  const double gamma_squared_;
  const Index gamma_columns_, varying_noises_;
  double *const spread_, *const of_sensors_, *const of_targets_, *const next_factor_, *const sizes_;
};

CholeskyStep::CholeskyStep(Step& step)
    : step_(step),
      noise_varies_(step.plant.noise_varies()),
      columns_(Matrix::Zero(step.rows.past, step.rows.past)),
      noise_(Matrix::Zero(step.rows.past, step.rows.past)),
      errors_(padded(step.targets), padded(step.targets)),
      sizes_(step.rows.past),
      noise_sizes_(Vector::Zero(step.rows.past)),
      norms_(padded(step.states)) {}

void CholeskyStep::prepare() {
  prepared_ = true;
  const Index n = step_.states;
  z_is_x_ = !step_.plant.cz.varies() && step_.targets == n &&
            step_.model.block(step_.rows.z, 0, n, n).isIdentity(0);
  if (noise_varies_) return;
  const Panel noise = step_.noise_columns();
  for (Index j = 0; j < noise.rows; ++j) {
    combine(noise, {noise.data + j, noise.stride}, &noise_(0, j));
    noise_sizes_[j] = noise_(j, j);
  }
}

bool CholeskyStep::run(const Matrix& factor, const double* readings, double gamma,
                       double* covariance, Matrix& next_factor) {
  if (!prepared_) prepare();
  const auto run_as = [&]<class Shape>(Shape shape) {
    return Pass<Shape>(*this, shape, readings, gamma, next_factor.data())
        .run(factor.data(), covariance);
  };
  const Rows& rows = step_.rows;
  const bool small =
      rows.x == SmallShape::x && rows.z == SmallShape::z && rows.past == SmallShape::past;
  return small ? run_as(SmallShape{}) : run_as(AnyShape{rows.x, rows.z, rows.past});
}

}  // namespace obsfilt::recursion
