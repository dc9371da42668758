#include "equations/recursion/step_array.hpp"

#include <cmath>
#include <string>

#include "dense/product.hpp"
#include "runtime/errors.hpp"

namespace obsfilt::recursion {
namespace {

constexpr double square(double value) { return value * value; }

// Bounds on a squared norm, relative to that of the terms from which the row was summed. Below the
// first a row is looked at closely, below the second it is zero, and the third is one step's error.
constexpr double kSuspect = square(1e-6);
constexpr double kNegligible = square(4096 * kEpsilon);
constexpr double kRounding = square(64 * kEpsilon);
// A variance outside these bounds has lost digits to underflow, or is about to overflow.
constexpr double kLeastVariance = 1e-290, kLargestVariance = 1e300;

// From this many columns on, a product is worth a call to BLAS.
constexpr Index kLargeProduct = 48;

Rows lay_out(const VaryingPlant& plant, Index past_rows) {
  const Index x = padded(plant.sensors()), z = x + padded(plant.states());
  const Index past = z + padded(plant.targets());
  return {x, z, past, past + padded(past_rows)};
}

// Columns a large power of two apart would compete for the same few cache lines.
Index leading_dimension(Index rows) { return rows % 32 == 0 ? rows + 8 : rows; }

double squared_norm(const Matrix& a, Index row, Index first_column, Index end_column) {
  double total = 0;
  for (Index j = first_column; j < end_column; ++j) total += square(a(row, j));
  return total;
}

}  // namespace

StepArray::StepArray(const VaryingPlant& plant, Index spare_columns, Index past_rows)
    : plant_(plant),
      states_(plant.states()),
      sensors_(plant.sensors()),
      targets_(plant.targets()),
      noises_(plant.noises()),
      first_noise_(states_ + plant.inputs()),
      rows_(lay_out(plant, past_rows)),
      model_(Matrix::Zero(rows_.past, first_noise_ + noises_)),
      array_(Matrix::Zero(leading_dimension(rows_.end), states_ + noises_ + spare_columns)),
      multipliers_(Matrix::Zero(rows_.end, sensors_)),
      products_(Matrix::Zero(rows_.end, std::max<Index>(1, targets_))),
      state_sizes_(Vector::Zero(rows_.past)),
      noise_sizes_(Vector::Zero(rows_.past)),
      norms_(Vector::Zero(rows_.end)),
      variances_(Vector::Zero(sensors_)) {}

void StepArray::load(Index step) { fetch_all(step, step_ < 0); }

void StepArray::reload(Index step) { fetch_all(step, true); }

inline void StepArray::fetch(const Stack& stack, Index step, Index first_row, Index first_column,
                             bool always) {
  if (!always && !stack.varies()) return;
  const Index rows = stack.rows, columns = stack.columns, stride = model_.rows();
  const double* source = stack.at(step);
  double* target = model_.data() + first_row + first_column * stride;
  Index i = 0;
  // Whole registers are stored where possible, since whole registers are about to be loaded.
  for (; i + simd::kWidth <= rows; i += simd::kWidth) {
    for (Index j = 0; j < columns; ++j) {
      simd::Lanes lanes;
      for (int lane = 0; lane < simd::kWidth; ++lane)
        lanes[lane] = source[(i + lane) * columns + j];
      simd::store(target + i + j * stride, lanes);
    }
  }
  for (; i < rows; ++i) {
    for (Index j = 0; j < columns; ++j) target[i + j * stride] = source[i * columns + j];
  }
}

void StepArray::fetch_all(Index step, bool always) {
  step_ = step;
  fetch(plant_.c, step, 0, 0, always);
  fetch(plant_.a, step, rows_.x, 0, always);
  fetch(plant_.cz, step, rows_.z, 0, always);
  fetch(plant_.dw, step, 0, first_noise_, always);
  fetch(plant_.bw, step, rows_.x, first_noise_, always);
  fetch(plant_.dzw, step, rows_.z, first_noise_, always);
  if (first_noise_ == states_) return;
  fetch(plant_.du, step, 0, states_, always);
  fetch(plant_.bu, step, rows_.x, states_, always);
  fetch(plant_.dzu, step, rows_.z, states_, always);
}

void StepArray::multiply_factor(Matrix& factor) {
  if (states_ >= kLargeProduct) {
    gemm(1, model_.leftCols(states_), Op::kPlain, factor.topRows(states_), Op::kPlain, 0,
         array_.topLeftCorner(rows_.past, states_));
    return;
  }
  for (Index j = 0; j < states_; ++j) {
    combine(panel(model_, 0, rows_.past, j, states_), {&factor(j, j)}, &array_(0, j));
  }
}

void StepArray::form(Matrix& factor) {
  columns_ = states_ + noises_;
  multiply_factor(factor);
  const Panel noise = panel(model_, 0, rows_.past, first_noise_, model_.cols());
  const Panel copy = panel(array_, 0, rows_.past, states_, columns_);
  for (Index i = 0; i < noise.rows; i += simd::kWidth) {
    simd::Lanes size{};
    for (Index j = 0; j < noise.columns; ++j) {
      const simd::Lanes entries = simd::load(noise.data + i + j * noise.stride);
      simd::store(copy.data + i + j * copy.stride, entries);
      size += entries * entries;
    }
    simd::store(noise_sizes_.data() + i, size);
  }
  sum_squares(panel(factor, 0, padded(states_), 0, states_), norms_.data());
  const Weights variances{norms_.data()};
  sum_columns(panel(model_, 0, rows_.past, 0, states_), state_sizes_.data(),
              [=](simd::Lanes entries, Index j) { return entries * entries * variances[j]; });
  if (rows_.end > rows_.past) {
    array_.middleRows(rows_.past, rows_.end - rows_.past).setZero();
    for (Index j = 0; j < states_; ++j) array_(rows_.past + j, j) = 1;
  }
}

void StepArray::observe(Index sensor) {
  const Index first = round_down(sensor);
  const Panel below = panel(array_, first, rows_.end, 0, columns_);
  const Weights pivot{array_.data() + sensor, array_.rows()};
  double* gains = &multipliers_(first, sensor);
  combine(below, pivot, gains);
  const double variance = gains[sensor - first];
  const double size = state_sizes_[sensor] + noise_sizes_[sensor];
  if (!(variance > kSuspect * size && variance > kLeastVariance && size < kLargestVariance)) {
    if (!(size < kLargestVariance)) fail("overflows");
    if (variance <= kLeastVariance || is_rounding(sensor, sensor)) return skip(sensor);
    if (variance < kNegligible * size) fail("is so large that a sensor is lost in its rounding");
  }
  variances_[sensor] = variance;
  scale_below(gains, 1 / variance, sensor - first + 1, below.rows, gains);
  subtract_outer(below, gains, pivot);
}

void StepArray::observe_diffuse(Index sensor) {
  variances_[sensor] = kInfinity;
  const double* gains = &multipliers_(0, sensor);
  subtract_outer(panel(array_, 0, rows_.end, 0, columns_), gains,
                 {array_.data() + sensor, array_.rows()});
  for (Index i = sensor + 1; i < rows_.past; ++i) {
    state_sizes_[i] = std::max(state_sizes_[i], square(gains[i]) * state_sizes_[sensor]);
    noise_sizes_[i] = std::max(noise_sizes_[i], square(gains[i]) * noise_sizes_[sensor]);
  }
}

// The parts in a and in w are judged apart, so that a vague start cannot hide a small noise.
bool StepArray::is_rounding(Index row, Index sensors_read) {
  const double size = state_sizes_[row] + noise_sizes_[row];
  double state_size = state_sizes_[row], noise_bound = kNegligible * noise_sizes_[row];
  for (Index sensor = 0; sensor < sensors_read; ++sensor) {
    if (variances_[sensor] == 0) continue;
    const double gain = square(multipliers_(row, sensor));
    const double gain_error = kRounding * size / variances_[sensor];
    state_size += gain * state_sizes_[sensor];
    noise_bound +=
        (kNegligible * gain + gain_error) * squared_norm(array_, sensor, states_, columns_);
  }
  return squared_norm(array_, row, 0, states_) <= kNegligible * state_size &&
         squared_norm(array_, row, states_, columns_) <= noise_bound;
}

void StepArray::measure_rows(Index first, Index end) {
  sum_squares(panel(array_, first, end, 0, columns_), norms_.data() + first);
}

void StepArray::finish_observing() {
  measure_rows(rows_.x, rows_.past);
  simd::Mask doubtful{};
  for (Index i = rows_.x; i < rows_.past; i += simd::kWidth) {
    const simd::Lanes size = simd::load(&state_sizes_[i]) + simd::load(&noise_sizes_[i]);
    doubtful |= ~((simd::load(&norms_[i]) >= kSuspect * size) & (size < kLargestVariance));
  }
  if (!simd::any(doubtful)) return;
  for (Index i = rows_.x; i < rows_.past; ++i) {
    const double size = state_sizes_[i] + noise_sizes_[i];
    if (!(size + norms_[i] < kLargestVariance)) fail("overflows");
    if (norms_[i] >= kSuspect * size) continue;
    if (is_rounding(i, sensors_)) {
      array_.row(i).head(columns_).setZero();
    } else if (squared_norm(array_, i, 0, states_) <= kRounding * state_sizes_[i]) {
      array_.row(i).head(states_).setZero();
    }
    norms_[i] = squared_norm(array_, i, 0, columns_);
  }
}

// With X and Z the rows of x and z, and gamma^2 I - Z Z' = U U', X gains the columns X Z' inv(U').
// A Cholesky elimination of [X Z'; Z Z' - gamma^2 I] by columns leaves them in place.
bool StepArray::allow_for_level(double gamma) {
  if (gamma == kInfinity) return true;
  const Panel errors = panel(array_, rows_.x, rows_.past, 0, columns_);
  const Panel added = panel(array_, rows_.x, rows_.past, columns_, columns_ + targets_);
  const Index z = rows_.z - rows_.x;
  for (Index j = 0; j < targets_; ++j) {
    combine(errors, {errors.data + z + j, errors.stride}, added.data + j * added.stride);
  }
  for (Index j = 0; j < targets_; ++j) {
    double* column = added.data + j * added.stride;
    const double margin = square(gamma) - column[z + j];
    if (!(margin > 0)) return false;
    const Panel later{column + added.stride, added.rows, targets_ - j - 1, added.stride};
    scale_below(column, -1 / margin, 0, added.rows, products_.data());
    subtract_outer(later, products_.data(), {column + z + j + 1});
    scale_below(column, 1 / std::sqrt(margin), 0, added.rows, column);
  }
  columns_ += targets_;
  return true;
}

Eigen::Block<Matrix> StepArray::append(Index count) {
  columns_ += count;
  return array_.block(rows_.z, columns_ - count, rows_.end - rows_.z, count);
}

void StepArray::covariance(double* out) {
  const Index size = targets_;
  if (size >= kLargeProduct) {
    const auto errors = array_.block(rows_.z, 0, size, columns_);
    gemm(1, errors, Op::kPlain, errors, Op::kTransposed, 0, products_.topRows(size));
  } else {
    for (Index j = 0; j < size; ++j) {
      const Index first = round_down(j);
      combine(panel(array_, rows_.z + first, rows_.past, 0, columns_),
              {array_.data() + rows_.z + j, array_.rows()}, &products_(first, j));
    }
  }
  for (Index j = 0; j < size; ++j) {
    const double* column = &products_(0, j);
    for (Index i = j; i < size; ++i) out[i * size + j] = out[j * size + i] = column[i];
  }
}

void StepArray::compress(Index first, Index count, Matrix& factor) {
  const Index height = factor.rows();
  const bool has_passengers = height > padded(count);
  double* gains = products_.data();
  for (Index i = 0; i < count; ++i) {
    const Index top = round_down(i);
    const Panel below = panel(array_, first + top, first + height, 0, columns_);
    const Weights pivot{array_.data() + first + i, array_.rows()};
    double* column = &factor(top, i);
    combine(below, pivot, column);
    const double variance = column[i - top];
    if (variance <= kRounding * norms_[first + i] + kLeastVariance) {
      std::fill_n(column, below.rows, 0.0);
      continue;
    }
    const double inverse = 1 / variance;
    if (i + 1 < count || has_passengers) {
      scale_below(column, inverse, i - top + 1, below.rows, gains);
      subtract_outer(below, gains, pivot);
    }
    scale_below(column, inverse * std::sqrt(variance), i - top, below.rows, column);
  }
}

void StepArray::fail(const char* problem) const {
  throw AccuracyError("at step " + std::to_string(step_) + " the covariance of the state " +
                      problem +
                      ": either an unstable mode goes unseen by the sensors, and should " +
                      "be removed from the plant, or the start is too vague for double precision");
}

}  // namespace obsfilt::recursion
