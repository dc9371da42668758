#include "filtering/kalman/prediction.hpp"

#include <limits>
#include <utility>

#include "filtering/jitter.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();

}  // namespace

Prediction::Prediction(KalmanStep& step, Index equations)
    : step_(step),
      sensors_(step.sensors),
      equations_(equations),
      terms_(step.rows.x),
      sizes_(step.rows.x),
      innovations_(Vector::Zero(step.rows.x)),
      product_(step.rows.past),
      gains_(step.rows.x),
      bounds_(step.rows.x),
      white_(step.rows.x) {}

void Prediction::form(const Belief& belief) {
  const Index n = step_.states, height = step_.rows.x;
  const FreeState& free = belief.free;
  const Panel c = panel(step_.model, 0, height, 0, n), noise = step_.noise_columns();
  const auto sum_terms = [&](const double* state, double* out) {
    const Weights weights{state};
    sum_columns(c, out, [=](simd::Lanes entries, Index j) {
      return entries * weights[j] * entries * weights[j];
    });
  };
  if (const Index most = n + noise.columns + free.count(); finite_.cols() < most) {
    finite_.resize(height, most);
  }
  columns_ = 0;
  for (Index j = 0; j < n; ++j) combine(c, {&belief.factor(0, j)}, &finite_(0, columns_++));
  for (Index j = 0; j < noise.columns; ++j) {
    std::copy_n(noise.data + j * noise.stride, height, &finite_(0, columns_++));
  }
  sum_squares({const_cast<double*>(belief.factor.data()), padded(n), n, padded(n)},
              product_.data());
  for (Index j = 0; j < n; ++j) product_[j] = std::sqrt(product_[j]);
  sum_terms(product_.data(), terms_.data());
  sum_squares(panel(finite_, 0, height, n, columns_), gains_.data());
  subtract_scaled(terms_.data(), -1, gains_.data(), height);

  unseen_.reset(height, free.count() + step_.unknown.cols());
  for (Index j = 0; j < free.count(); ++j) {
    const double* source = &free.columns(0, j);
    if (free.information(j) > 0) {
      double* column = &finite_(0, columns_++);
      combine(c, {source}, column);
      scale_below(column, 1 / free.information(j), 0, height, column);
      continue;
    }
    const Index k = unseen_.append();
    combine(c, {source}, &unseen_.value(0, k));
    sum_terms(source, &unseen_.terms(0, k));
    for (Matrix& sample : unseen_.errors) combine(c, {source += n}, &sample(0, k));
  }
  for (Index j = 0; j < step_.unknown.cols(); ++j) {
    const Index k = unseen_.append();
    for (Index i = 0; i < sensors_; ++i) {
      unseen_.terms(i, k) = square(unseen_.value(i, k) = step_.unknown(i, j));
    }
  }
  std::uint64_t seed = jitter_seed(step_.number);
  for (Index j = 0; j < unseen_.count; ++j) unseen_.add_rounding(0, sensors_, j, seed);
}

void Prediction::compare(const Belief& belief, Index record, const double* y, const double* u) {
  step_.predict(belief.means.data() + record * step_.states, u);
  for (Index i = 0; i < sensors_; ++i) {
    innovations_[i] = y[i] - step_.means[i];
    sizes_[i] = std::abs(y[i]) + std::abs(step_.means[i]);
  }
  Index column = step_.states + step_.plant.noises();
  for (Index j = 0; j < belief.free.count(); ++j) {
    if (belief.free.information(j) == 0) continue;
    subtract_scaled(innovations_.data(), belief.free.fits_of(record)[j], &finite_(0, column++),
                    step_.rows.x);
  }
}

// The algebraic equations are known in advance, so the readings are predicted given those.
void Prediction::covariance(double* out) {
  for (Index i = 0; i < sensors_; ++i) innovations_[i] = i < equations_ ? 0 : kMissing;
  whiten(tolerances::kNegligibleRow);
  for (Index i = 0; i < sensors_; ++i) {
    combine(panel(reduced_, 0, step_.rows.x, 0, columns_), {reduced_.data() + i, reduced_.rows()},
            gains_.data());
    std::copy_n(gains_.data(), sensors_, out + i * sensors_);
  }
  mark_undetermined(remaining_, 0, 0, sensors_, out);
}

double Prediction::whiten(double negligible) {
  const Index height = step_.rows.x;
  reduced_ = finite_;
  residuals_ = innovations_;
  bounds_ = terms_;
  remaining_.count = 0;
  if (unseen_.count > 0) remaining_ = unseen_;
  const Panel rows = panel(reduced_, 0, height, 0, columns_);
  double squares = 0;
  for (Index i = 0; i < sensors_; ++i) {
    white_[i] = kMissing;
    if (std::isnan(innovations_[i])) continue;
    const Weights row{reduced_.data() + i, height};
    double pivot;
    if (remaining_.count > 0 && remaining_.concentrate(i, 0)) {
      remaining_.drop_cancelled(i + 1, height, 0);
      std::copy_n(&remaining_.value(0, 0), height, gains_.data());
      pivot = gains_[i];
      // The other columns' errors in this row go along the same gains.
      for (Index j = 1; j < remaining_.count; ++j) remaining_.refit_errors(j, 0, i);
      remaining_.swap(0, --remaining_.count);
    } else {
      combine(rows, row, gains_.data());
      pivot = gains_[i];
      if (!(pivot > negligible * bounds_[i] + tolerances::kLeastVariance)) continue;
      white_[i] = residuals_[i] / std::sqrt(pivot);
      if (!is_rounding(i, residuals_[i])) squares += square(white_[i]);
    }
    for (Index k = 0; k < height; ++k) {
      gains_[k] = k > i ? gains_[k] / pivot : 0;
      residuals_[k] -= gains_[k] * residuals_[i];
      bounds_[k] += square(gains_[k]) * bounds_[i];
    }
    subtract_outer(rows, gains_.data(), row);
  }
  return squares;
}

void Prediction::standardize(double* out, bool has_free) {
  for (Index i = 0; i < sensors_; ++i) {
    if (step_.variances[i] == 0 && !(has_free && step_.free.fixes(i))) innovations_[i] = kMissing;
  }
  whiten(0);
  std::copy_n(white_.data(), sensors_, out);
}

bool Prediction::is_predictable(Index sensor) const {
  for (Index j = 0; j < unseen_.count; ++j) {
    if (unseen_.is_real(sensor, j)) return false;
  }
  return true;
}

bool Prediction::is_rounding(Index sensor, double innovation) const {
  return std::abs(innovation) <= tolerances::kRoundedReading * sizes_[sensor];
}

void Prediction::screen(double* y, double gate) {
  sum_squares(panel(finite_, 0, step_.rows.x, 0, columns_), gains_.data());
  bool all_predictable = true;
  for (Index i = equations_; i < sensors_; ++i) {
    if (std::isnan(y[i])) continue;
    if (!is_predictable(i)) {
      all_predictable = false;
    } else if (square(innovations_[i] / gate) > gains_[i] && !is_rounding(i, innovations_[i]) &&
               gains_[i] > tolerances::kNegligibleRow * terms_[i]) {
      y[i] = innovations_[i] = kMissing;
    }
  }
  while (!all_predictable && screen_together(y, gate)) continue;
}

// A reading that d moves can be predicted only from the others of its row. The square of that miss
// is what the sum of squares loses without it. Rejects the worst, and gives whether it did.
bool Prediction::screen_together(double* y, double gate) {
  const double squares = whiten(tolerances::kNegligibleRow);
  if (!(squares > square(gate))) return false;
  std::vector<double> misses(sensors_);
  double worst = 0;
  for (Index i = equations_; i < sensors_; ++i) {
    if (std::isnan(y[i]) || is_predictable(i)) continue;
    const double innovation = std::exchange(innovations_[i], kMissing);
    misses[i] = squares - whiten(tolerances::kNegligibleRow);
    innovations_[i] = innovation;
    worst = std::max(worst, misses[i]);
  }
  if (!(worst > square(gate) + 64 * kEpsilon * squares)) return false;
  for (Index i = equations_; i < sensors_; ++i) {
    if (misses[i] >= (1 - tolerances::kEqualMisses) * worst) y[i] = innovations_[i] = kMissing;
  }
  return true;
}

}  // namespace obsfilt::recursion
