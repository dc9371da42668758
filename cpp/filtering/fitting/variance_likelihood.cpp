#include "filtering/fitting/variance_likelihood.hpp"

#include <numbers>
#include <utility>

#include "runtime/limits.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::fitting {
namespace {

// A variance that subtraction has cut to less than this has too few digits left.
constexpr double kCancelled = 1e-13;

// As in the filter, since a free direction would seem to show through them.
Values without_faint_couplings(const VarianceModel& model) {
  const Index n = model.states;
  Values g(model.g, model.g + (n + model.sensors) * n);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < i; ++j) {
      const double bound =
          tolerances::kFaintCoupling * std::min(std::abs(g[i * n + i]), std::abs(g[j * n + j]));
      double &below = g[i * n + j], &above = g[j * n + i];
      if (below == -above && std::abs(below) < bound) below = above = 0;
    }
  }
  return g;
}

}  // namespace

VarianceLikelihood::VarianceLikelihood(const VarianceModel& model, std::vector<Series> records)
    : model_(model),
      records_(std::move(records)),
      n_(model.states),
      size_(n_ + model.sensors),
      g_entries_(without_faint_couplings(model)),
      g_(g_entries_.data(), size_, n_, n_, 1),
      g_transposed_(g_entries_.data(), n_, size_, 1, n_),
      h_transposed_(model.h, model.noises, size_, 1, model.noises),
      reach_(size_, model.noises),
      noise_(size_, size_),
      joint_(size_, size_),
      product_(size_, size_),
      turned_(size_, size_),
      errors_(size_, 1 + model.free),
      next_errors_(size_, 1 + model.free) {
  Index rows = 0;
  for (const Series& record : records_) rows = std::max(rows, record.rows);
  gains_ = RowBlock(rows * model.sensors, size_);
  whitened_ = RowBlock(rows * model.sensors, 1 + model.free);
  weights_.resize(rows * model.sensors);
  disturbances_.resize(rows * model.noises);
  find_reach();
}

void VarianceLikelihood::find_reach() {
  const Index p = model_.noises;
  RowBlock response(size_, p), next(size_, p);
  for (Index i = 0; i < size_; ++i) std::copy_n(model_.h + i * p, p, response[i]);
  for (Index step = 0; step <= n_; ++step) {
    for (Index i = 0; i < size_; ++i) {
      for (Index j = 0; j < p; ++j) reach_[i][j] += response[i][j] * response[i][j];
    }
    g_.multiply(response.view(), response.width, next.view());
    std::swap(response, next);
    poll_interrupt();
  }
}

Values VarianceLikelihood::neutral_variances() const {
  Values variances(model_.noises);
  for (Index i = 0; i < model_.sensors; ++i) {
    double squares = 0, count = 0;
    for (const Series& record : records_) {
      double last = NAN;
      for (Index row = 0; row < record.rows; ++row) {
        const double y = record.y[row * model_.sensors + i];
        if (std::isnan(y)) continue;
        if (!std::isnan(last)) squares += (y - last) * (y - last), ++count;
        last = y;
      }
    }
    for (Index j = 0; j < model_.noises; ++j) {
      if (reach_[n_ + i][j] == 0) continue;
      const double variance = (squares > 0 ? squares / count : 1) / reach_[n_ + i][j];
      if (variances[j] == 0 || variance < variances[j]) variances[j] = variance;
    }
  }
  return variances;
}

Score VarianceLikelihood::at(const Values& variances, bool with_information) {
  const Index p = model_.noises;
  Score score{variances, 0, Values(p), Values(p), Values(with_information ? p * p : 0)};
  noise_.clear();
  for (Index j = 0; j < p; ++j) {
    for (Index i = 0; i < size_; ++i) {
      const double scaled = variances[j] * model_.h[i * p + j];
      for (Index k = 0; scaled != 0 && k < size_; ++k) noise_[i][k] += scaled * model_.h[k * p + j];
    }
  }
  const bool is_narrow = std::max({size_, p, 1 + model_.free}) <= simd::kWidth;
  for (const Series& record : records_) {
    start(record, variances);
    is_narrow ? add_record<true>(record, score) : add_record<false>(record, score);
    if (!std::isfinite(score.value)) return {variances, -kInfinity, {}, {}, {}};
  }
  return score;
}

template <bool kNarrow>
void VarianceLikelihood::add_record(const Series& record, Score& score) {
  score.value -= whiten<kNarrow>(record) / 2;
  if (std::isfinite(score.value)) score.value -= remove_start() / 2;
  if (!std::isfinite(score.value)) return;
  add_gradient<kNarrow>(record, score);
  if (!score.information.empty()) add_information<kNarrow>(record, score);
}

// A finite covariance along a free direction changes nothing, and lets a sensor be without noise.
void VarianceLikelihood::start(const Series& record, const Values& variances) {
  joint_.clear();
  errors_.clear();
  for (Index i = 0; i < n_; ++i) {
    std::copy_n(model_.prior + i * n_, n_, joint_[i]);
    errors_[i][0] = -record.x0[i];
    const double* directions = model_.diffuse + i * model_.free;
    std::copy_n(directions, model_.free, errors_[i] + 1);
    if (std::count(directions, directions + model_.free, 0.0) == model_.free) continue;
    for (Index j = 0; j < model_.noises; ++j) joint_[i][i] += variances[j] * reach_[i][j];
  }
}

bool VarianceLikelihood::is_checkpoint(Index row) const {
  if (row % (size_ > 64 ? 8 : 64) != 7) return false;
  if (size_ > 16 || row % 4096 == 7) poll_interrupt();
  return true;
}

// Gives the sum of log(2 pi F) over the readings, whose variances are F.
template <bool kNarrow>
double VarianceLikelihood::whiten(const Series& record) {
  const auto joint = joint_.view<kNarrow>(), product = product_.view<kNarrow>(),
             turned = turned_.view<kNarrow>(), noise = noise_.view<kNarrow>(),
             gains = gains_.view<kNarrow>(), whitened = whitened_.view<kNarrow>();
  auto errors = errors_.view<kNarrow>(), next_errors = next_errors_.view<kNarrow>();
  const Index n = n_, size = size_, m = model_.sensors, width = joint.width();
  Values before(m);
  double logarithms = 0, variances = 1;
  bool is_early = model_.free > 0;
  Index reading = 0;
  early_readings_ = 0;
  for (Index row = 0; row < record.rows; ++row) {
    const Index columns = is_early ? errors.width() : simd::kWidth;
    g_.multiply(joint, padded(n), product);
    transpose(product, size, n, turned);
    g_.multiply(errors, columns, next_errors);
    std::swap(errors, next_errors);
    g_.multiply(turned, width, joint);
    add_multiple(joint[0], 1, noise[0], size * width);
    for (Index j = 0; j < model_.inputs; ++j) {
      const double u = record.u[row * model_.inputs + j];
      for (Index i = 0; i < size; ++i) errors[i][0] -= model_.u[i * model_.inputs + j] * u;
    }
    for (Index r = n; r < size; ++r) before[r - n] = joint[r][r];
    for (Index r = n; r < size; ++r) {
      const double y = record.y[row * m + r - n], variance = joint[r][r];
      if (std::isnan(y)) continue;
      if (!(variance > kCancelled * std::abs(before[r - n]))) return kInfinity;
      const double inverse = 1 / variance, weight = std::sqrt(inverse);
      double *gain = gains[reading], *error = errors[r];
      simd::store(error, simd::load(error) + simd::Lanes{y});
      for (Index j = 0; j < columns; j += simd::kWidth) {
        simd::store(whitened[reading] + j, weight * simd::load(error + j));
      }
      for (Index i = 0; i < size; ++i) {
        if (i >= n && i <= r) {
          gain[i] = 0;
          continue;
        }
        const double entry = gain[i] = joint[i][r] * inverse;
        add_multiple(joint[i], -entry, joint[r], width);
        add_multiple(errors[i], -entry, error, columns);
      }
      weights_[reading++] = weight;
      if (const double next = variances * variance; next > 1e-100 && next < 1e100) {
        variances = next;
      } else {
        logarithms += std::log(std::exchange(variances, 1)) + std::log(variance);
      }
    }
    if (is_early) early_readings_ = reading;
    if (!is_checkpoint(row)) continue;
    joint.flush(size);
    if (is_early && !errors.flush(size, 1)) {
      is_early = false;
      next_errors.clear(0, size);
    }
  }
  readings_ = reading;
  return logarithms + std::log(variances) + readings_ * std::log(2 * std::numbers::pi);
}

// By modified Gram-Schmidt, which leaves the residual in column 0 and an orthonormal basis after
// it. Gives the sum of the squared residuals, plus the log-determinant of the normal equations.
double VarianceLikelihood::remove_start() {
  const Index width = whitened_.width;
  Values sizes(width), products(width);
  for (Index k = 0; k < early_readings_; ++k) {
    for (Index c = 1; c <= model_.free; ++c) sizes[c] += whitened_[k][c] * whitened_[k][c];
  }
  double deviance = 0;
  for (Index c = 1; c <= model_.free; ++c) {
    std::fill(products.begin(), products.end(), 0);
    for (Index k = 0; k < early_readings_; ++k) {
      add_multiple(products.data(), whitened_[k][c], whitened_[k], width);
    }
    const double square = products[c];
    const bool is_new = square > tolerances::kRepeatedResponse * sizes[c];
    const double scale = is_new ? 1 / std::sqrt(square) : 0;
    if (is_new) deviance += std::log(square);
    std::fill_n(products.begin() + 1, c, 0);
    for (Index k = 0; k < early_readings_; ++k) {
      const double unit = whitened_[k][c] * scale;
      add_multiple(whitened_[k], -unit * scale, products.data(), width);
      whitened_[k][c] = unit;
    }
    if (size_ > 16) poll_interrupt();
  }
  double squares = 0;
  for (Index k = 0; k < readings_; ++k) squares += whitened_[k][0] * whitened_[k][0];
  return deviance + squares;
}

// The adjoint r of the errors, and its covariance N, start from zero. A reading with the gain k and
// the variance F sets its own entry of r to e / F - k'r, and its row of N to match. Then H'r is
// the disturbance, whose squares add up to a; H'N H adds up to b, less the squares for delta.
template <bool kNarrow>
void VarianceLikelihood::add_gradient(const Series& record, Score& score) {
  const Index n = n_, size = size_, m = model_.sensors, p = model_.noises;
  RowBlock total_rows(size, size), disturbance_rows(p, errors_.width),
      square_rows(p, errors_.width), weighted(p, size);
  for (RowBlock* block : {&joint_, &turned_, &errors_, &next_errors_}) block->clear();
  const auto total = total_rows.view<kNarrow>(), disturbance = disturbance_rows.view<kNarrow>(),
             squares = square_rows.view<kNarrow>();
  const auto joint = joint_.view<kNarrow>(), product = product_.view<kNarrow>(),
             turned = turned_.view<kNarrow>(), gains = gains_.view<kNarrow>(),
             whitened = whitened_.view<kNarrow>();
  auto errors = errors_.view<kNarrow>(), next_errors = next_errors_.view<kNarrow>();
  const Index width = joint.width();
  Index reading = readings_;
  for (Index row = record.rows - 1; row >= 0; --row) {
    const Index columns = reading > early_readings_ ? simd::kWidth : errors.width();
    for (Index r = size - 1; r >= n; --r) {
      if (std::isnan(record.y[row * m + r - n])) continue;
      const double *gain = gains[--reading], weight = weights_[reading];
      add_multiple(errors[r], weight, whitened[reading], columns);
      double corner = weight * weight;
      for (Index i = 0; i < size; ++i) {
        if (i >= n && i <= r) continue;
        add_multiple(errors[r], -gain[i], errors[i], columns);
        add_multiple(joint[r], -gain[i], joint[i], width);
        const double entry = dot(joint[i], gain, width);
        joint[i][r] = -entry;
        corner += gain[i] * entry;
      }
      joint[r][r] = corner;
    }
    h_transposed_.multiply(errors, columns, disturbance);
    for (Index j = 0; j < p; ++j) {
      disturbances_[row * p + j] = disturbance[j][0];
      for (Index c = 0; c < columns; c += simd::kWidth) {
        const simd::Lanes lanes = simd::load(disturbance[j] + c);
        simd::store(squares[j] + c, simd::load(squares[j] + c) + lanes * lanes);
      }
    }
    g_transposed_.multiply(errors, columns, next_errors);
    std::swap(errors, next_errors);
    add_multiple(total[0], 1, joint[0], size * width);
    g_transposed_.multiply(joint, width, product);
    transpose(product, n, size, turned);
    errors.clear(n, size);
    joint.clear(n, size);
    g_transposed_.multiply(turned, width, joint);
    if (is_checkpoint(row)) joint.flush(size), errors.flush(size);
  }
  h_transposed_.multiply(total, width, weighted.view<kNarrow>());
  for (Index j = 0; j < p; ++j) {
    score.a[j] += squares[j][0];
    for (Index i = 0; i < size; ++i) score.b[j] += weighted[j][i] * model_.h[i * p + j];
    for (Index c = 1; c <= model_.free; ++c) score.b[j] -= squares[j][c];
  }
}

// V_j W e is the response of y to disturbance j alone.
template <bool kNarrow>
void VarianceLikelihood::add_information(const Series& record, Score& score) {
  const Index n = n_, size = size_, m = model_.sensors, p = model_.noises;
  RowBlock room(3 * size + p + model_.free, p);
  const auto h = room.view<kNarrow>(), gains = gains_.view<kNarrow>(),
             whitened = whitened_.view<kNarrow>();
  const Index width = h.width();
  Rows<kNarrow> errors{h[size], width}, next{h[2 * size], width};
  const Rows<kNarrow> gram{h[3 * size], width}, along{gram[p], width};
  for (Index i = 0; i < size; ++i) std::copy_n(model_.h + i * p, p, h[i]);
  Index reading = 0;
  for (Index row = 0; row < record.rows; ++row) {
    g_.multiply(errors, width, next);
    std::swap(errors, next);
    for (Index j = 0; j < p; j += simd::kWidth) {
      const simd::Lanes w =
          simd::load(&disturbances_[row * p + j], std::min<Index>(p - j, simd::kWidth));
      for (Index i = 0; i < size; ++i) {
        simd::store(errors[i] + j, simd::load(errors[i] + j) + w * simd::load(h[i] + j));
      }
    }
    for (Index r = n; r < size; ++r) {
      if (std::isnan(record.y[row * m + r - n])) continue;
      const double *gain = gains[reading], *error = errors[r], weight = weights_[reading];
      for (Index i = 0; i < size; ++i) {
        if (i < n || i > r) add_multiple(errors[i], -gain[i], error, width);
      }
      for (Index j = 0; j < p; ++j) add_multiple(gram[j], weight * weight * error[j], error, width);
      for (Index c = 0; reading < early_readings_ && c < model_.free; ++c) {
        add_multiple(along[c], weight * whitened[reading][c + 1], error, width);
      }
      ++reading;
    }
    if (is_checkpoint(row)) errors.flush(size);
  }
  for (Index i = 0; i < p; ++i) {
    for (Index c = 0; c < model_.free; ++c) add_multiple(gram[i], -along[c][i], along[c], width);
    for (Index j = 0; j < p; ++j) score.information[i * p + j] += gram[i][j] / 2;
  }
}

}  // namespace obsfilt::fitting
