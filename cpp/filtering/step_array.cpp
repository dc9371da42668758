#include "filtering/step_array.hpp"

#include <cmath>

#include "dense/product.hpp"
#include "filtering/layout.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

// From this many columns on, a product is worth a call to BLAS.
constexpr Index kLargeProduct = 48;

// Columns a large power of two apart would compete for the same few cache lines.
Index leading_dimension(Index rows) { return rows % 32 == 0 ? rows + 8 : rows; }

double squared_norm(const Matrix& a, Index row, Index first_column, Index end_column) {
  double total = 0;
  for (Index j = first_column; j < end_column; ++j) total += square(a(row, j));
  return total;
}

// Whether a noise that no sensor reads at once reaches this one in a step, so that its prediction
// cannot be exact.
bool sees_fresh_noise(const Step& step, Index sensor) {
  const auto noises = step.model.rightCols(step.plant.noises());
  for (Index j = 0; j < noises.cols(); ++j) {
    if (!noises.col(j).head(step.sensors).isZero(0)) continue;
    const auto terms = step.model.row(sensor)
                           .head(step.states)
                           .transpose()
                           .cwiseProduct(noises.col(j).segment(step.rows.x, step.states));
    if (square(terms.sum()) > tolerances::kNegligibleRow * terms.squaredNorm()) return true;
  }
  return false;
}

}  // namespace

StepArray::StepArray(Step& step, Index spare_columns)
    : step_(step),
      drift_(step),
      states_(step.states),
      targets_(step.targets),
      rows_(step.rows),
      array_(Matrix::Zero(leading_dimension(rows_.end),
                          states_ + step.plant.noises() + spare_columns)),
      products_(Matrix::Zero(rows_.end, padded(targets_ + 1))),
      state_sizes_(Vector::Zero(rows_.past)),
      noise_sizes_(Vector::Zero(rows_.past)),
      norms_(Vector::Zero(rows_.end)) {}

void StepArray::multiply_factor(Matrix& factor) {
  if (step_.is_sparse()) {
    for (Index j = 0; j < states_; ++j) step_.multiply(&factor(0, j), &array_(0, j));
    return;
  }
  if (states_ >= kLargeProduct) {
    gemm(1, step_.model.leftCols(states_), Op::kPlain, factor.topLeftCorner(states_, states_),
         Op::kPlain, 0, array_.topLeftCorner(rows_.past, states_));
    return;
  }
  for (Index j = 0; j < states_; ++j) {
    combine(panel(step_.model, 0, rows_.past, j, states_), {&factor(j, j)}, &array_(0, j));
  }
}

void StepArray::form(Matrix& factor, const Matrix& drift) {
  const Panel noise = step_.noise_columns();
  columns_ = states_ + noise.columns;
  multiply_factor(factor);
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
  drift_.form(drift);
  met_rounding_ = false;
  const Weights variances{norms_.data()};
  sum_columns(step_.state_columns(), state_sizes_.data(),
              [=](simd::Lanes entries, Index j) { return entries * entries * variances[j]; });
  if (rows_.end > rows_.past) {
    array_.middleRows(rows_.past, rows_.end - rows_.past).setZero();
    for (Index j = 0; j < states_; ++j) array_(rows_.past + j, j) = 1;
  }
}

bool StepArray::observe_noisy(Index sensor) {
  const Index first = round_down(sensor);
  const Panel below = panel(array_, first, rows_.end, 0, columns_);
  const Weights pivot{array_.data() + sensor, array_.rows()};
  double* gains = &step_.multipliers(first, sensor);
  combine(below, pivot, gains);
  const double variance = gains[sensor - first];
  const double drift = drift_.variance(sensor);
  const double size = state_sizes_[sensor] + noise_sizes_[sensor] + drift;
  if (!(variance > tolerances::kSuspectRow * size && variance > tolerances::kLeastVariance &&
        size < tolerances::kLargestVariance)) {
    if (!(size < tolerances::kLargestVariance)) step_.fail(Step::kOverflow);
    const bool is_zero =
        variance <= tolerances::kLeastVariance + tolerances::kNegligibleRow * noise_sizes_[sensor];
    if (is_zero || is_rounding(sensor, sensor, drift, tolerances::kDriftMargin)) {
      if (!is_zero && !is_rounding(sensor, sensor, drift) && sees_fresh_noise(step_, sensor)) {
        step_.fail(Step::kSwampedReading);
      }
      met_rounding_ |= size > 0 || squared_norm(step_.model, sensor, 0, states_) > 0;
      skip(sensor);
      array_.row(sensor).segment(states_, columns_ - states_).setZero();
      return false;
    }
    if (variance < tolerances::kNegligibleRow * state_sizes_[sensor])
      step_.fail(Step::kSwampedReading);
  }
  step_.variances[sensor] = variance;
  scale_below(gains, 1 / variance, sensor - first + 1, below.rows, gains);
  subtract(sensor);
  return true;
}

void StepArray::damp_rounding(Index sensor) {
  if (drift_.choose_gains(sensor)) subtract(sensor);
}

void StepArray::skip(Index sensor) {
  step_.variances[sensor] = 0;
  step_.multipliers.col(sensor).setZero();
}

void StepArray::subtract(Index sensor) {
  const Index first = round_down(sensor);
  subtract_outer(panel(array_, first, rows_.end, 0, columns_), &step_.multipliers(first, sensor),
                 {array_.data() + sensor, array_.rows()});
  drift_.subtract(sensor);
}

// A reading is compared with its own noise and with what one step adds to the states that it sees,
// so that a precise sensor does not make every step vague. The start is judged by all sensors, and
// by their next readings too, since its own step would already round the noise away.
bool StepArray::is_vague(const double* y) const {
  for (Index i = 0; i < step_.sensors; ++i) {
    double noise = noise_sizes_[i];
    if (step_.number > 0 && std::isnan(y[i])) continue;
    double next = 0;
    for (Index j = 0; j < states_; ++j) {
      noise += square(step_.model(i, j)) * noise_sizes_[rows_.x + j];
      next += square(step_.model(i, j)) * state_sizes_[rows_.x + j];
    }
    const double size = step_.number == 0 ? std::max(state_sizes_[i], next) : state_sizes_[i];
    if (noise > 0 && size > tolerances::kVague * noise) return true;
  }
  return false;
}

void StepArray::forget_state() {
  array_.leftCols(states_).setZero();
  state_sizes_.setZero();
}

void StepArray::eliminate(Index row, const double* gains) {
  subtract_outer(panel(array_, rows_.x, rows_.end, 0, columns_), gains + rows_.x,
                 {array_.data() + row, array_.rows()});
  array_.row(row).setZero();
  drift_.eliminate(row, gains);
}

// The parts in a and in w are judged apart, so that a vague start cannot hide a small noise.
bool StepArray::is_rounding(Index row, Index sensors_read, double drift, double drift_margin) {
  const double size = state_sizes_[row] + noise_sizes_[row] + drift;
  double state_bound = tolerances::kNegligibleRow * (state_sizes_[row] + drift_margin * drift);
  double noise_bound = tolerances::kNegligibleRow * noise_sizes_[row];
  for (Index sensor = 0; sensor < sensors_read; ++sensor) {
    if (step_.variances[sensor] == 0) continue;
    const double gain = tolerances::kNegligibleRow * square(step_.multipliers(row, sensor));
    const double gain_error = tolerances::kStepRounding * size / step_.variances[sensor];
    state_bound +=
        gain * state_sizes_[sensor] + gain_error * squared_norm(array_, sensor, 0, states_);
    noise_bound += (gain + gain_error) * squared_norm(array_, sensor, states_, columns_);
  }
  return squared_norm(array_, row, 0, states_) <= state_bound &&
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
    doubtful |= ~((simd::load(&norms_[i]) >= tolerances::kSuspectRow * size) &
                  (size < tolerances::kLargestVariance));
  }
  if (!simd::any(doubtful)) return;
  for (Index i = rows_.x; i < rows_.past; ++i) {
    const double size = state_sizes_[i] + noise_sizes_[i];
    if (!(size + norms_[i] < tolerances::kLargestVariance)) step_.fail(Step::kOverflow);
    if (norms_[i] >= tolerances::kSuspectRow * size) continue;
    if (is_rounding(i, step_.sensors, 0)) {
      array_.row(i).head(columns_).setZero();
    } else if (squared_norm(array_, i, 0, states_) <= tolerances::kStepRounding * state_sizes_[i]) {
      array_.row(i).head(states_).setZero();
    }
    norms_[i] = squared_norm(array_, i, 0, columns_);
  }
}

// With X and Z the rows of x and z, and gamma^2 I - Z Z' = U U', X gains the columns X Z' inv(U').
// A Cholesky elimination of [X Z'; Z Z' - gamma^2 I] by columns leaves them in place.
bool StepArray::allow_for_gamma(double gamma) {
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
  const Index size = padded(targets_);
  for (Index j = 0; j < size; j += simd::kWidth) {
    for_tiles<kTileHeight>(size - j, [&]<int R>(Index offset) {
      RegisterTile<R> tile;
      tile.template add_gram<1>(array_.data() + rows_.z, array_.rows(), columns_, j + offset, j);
      tile.store(&products_(j + offset, j), products_.rows());
    });
  }
  write_symmetric(products_.data(), products_.rows(), targets_, out);
}

void StepArray::compress(Index first, Index count, Matrix& factor) {
  for (Index i = 0; i < count; ++i) {
    const Index top = round_down(i);
    eliminate_row(panel(array_, first + top, first + factor.rows(), 0, columns_), i - top,
                  tolerances::kStepRounding * norms_[first + i] + tolerances::kLeastVariance,
                  products_.data(), &factor(top, i));
  }
}

void StepArray::carry_drift(const Matrix& next_factor, Matrix& drift) {
  norms_.head(rows_.z) = (state_sizes_ + noise_sizes_).head(rows_.z);
  for (Index i = 0; i < states_; ++i) {
    met_rounding_ |= square(next_factor(i, i)) < tolerances::kNegligibleRow * norms_[rows_.x + i];
  }
  if (!drift_.is_tracked() && !met_rounding_) return;
  drift_.compress(norms_.data(), drift);
}

}  // namespace obsfilt::recursion
