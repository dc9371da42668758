#include "filtering/kalman/probe.hpp"

#include <string>

#include "filtering/jitter.hpp"
#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

using tolerances::kLost;

// The parts of a record's column of `Belief::rounding`, each of one entry for a state.
enum Part { kFromY, kFromMeans, kFromAll, kPeakTerms, kPeakTotals, kParts };

void sum_sizes(const Panel columns, const double* weights, double* out) {
  const Weights sizes{weights};
  sum_columns(columns, out,
              [=](simd::Lanes entries, Index j) { return simd::abs(entries * sizes[j]); });
}

}  // namespace

RoundingProbe::RoundingProbe(KalmanStep& step, Belief& belief)
    : step_(step),
      belief_(belief),
      terms_(step.rows.past),
      spreads_(step.rows.past),
      totals_(step.rows.past),
      from_y_(step.rows.past),
      from_means_(step.rows.past),
      from_all_(step.rows.past),
      deviations_(padded(step.states)) {}

bool RoundingProbe::is_below_rounding(const Matrix& factor) const {
  for (Index i = 0; i < step_.states; ++i) {
    if (factor(i, i) == 0) return true;
  }
  if (!is_awake() && step_.number % 8 != 1) return false;
  for (Index record = 0; record < belief_.means.cols(); ++record) {
    for (Index i = 0; i < step_.states; ++i) {
      if (factor(i, i) < tolerances::kFaintDeviation * std::abs(belief_.means(i, record)))
        return true;
    }
  }
  return false;
}

void RoundingProbe::wake_if_needed(bool well_conditioned, const Matrix& next_factor) {
  if (well_conditioned && !is_below_rounding(next_factor)) {
    if (is_awake()) belief_.rounding.resize(0, 0);
    return;
  }
  if (!is_awake()) belief_.rounding.setZero(kParts * step_.states, belief_.means.cols());
  sum_squares(panel(belief_.factor, 0, padded(step_.states), 0, step_.states), deviations_.data());
  deviations_ = deviations_.cwiseSqrt();
  sum_sizes(step_.state_columns(), deviations_.data(), spreads_.data());
  sum_squares(step_.noise_columns(), totals_.data());
  spreads_ += totals_.cwiseSqrt();
}

void RoundingProbe::propagate(double* state_error, const double* y, const Vector* terms,
                              Vector& errors) {
  const Index x = step_.rows.x, end = step_.rows.past;
  std::uint64_t seed = jitter_seed(step_.number);
  step_.multiply(state_error, errors.data());
  for (Index i = 0; i < step_.sensors; ++i) {
    if (std::isnan(y[i])) continue;
    const double size = std::abs(y[i]) + (terms ? (*terms)[i] : 0);
    const Index first = round_down(i);
    subtract_scaled(&errors[first], errors[i] + kEpsilon * size * jitter(seed),
                    &step_.multipliers(first, i), end - first);
  }
  if (step_.plant.unknowns() > 0) step_.fold_error(errors.data());
  for (Index i = 0; i < step_.states; ++i) {
    state_error[i] = errors[x + i] + (terms ? kEpsilon * (*terms)[x + i] * jitter(seed) : 0);
  }
}

double RoundingProbe::sum_terms(Index row, const double* sizes) const {
  double total = 0;
  for (Index j = 0; j < step_.states; ++j) total += std::abs(step_.model(row, j)) * sizes[j];
  return total;
}

double RoundingProbe::terms(Index record, Index sensor) const {
  return terms_[sensor] + sum_terms(sensor, &belief_.rounding(kPeakTerms * step_.states, record));
}

// All rounding is judged against the terms of the prediction, which may rightly be far above y. But
// an unstable filter makes those grow too, so y's own rounding is also judged against y alone.
void RoundingProbe::advance(Index record, const double* y, const double* u, bool has_free) {
  const Index states = step_.states, x = step_.rows.x;
  const auto part = [&](Part which) {
    return belief_.rounding.data() + (record * kParts + which) * states;
  };
  sum_sizes(step_.state_columns(), belief_.means.data() + record * states, terms_.data());
  sum_sizes(step_.input_columns(), u, totals_.data());
  terms_ += totals_;
  totals_ = terms_ + spreads_;
  propagate(part(kFromY), y, nullptr, from_y_);
  propagate(part(kFromMeans), y, &terms_, from_means_);
  propagate(part(kFromAll), y, &totals_, from_all_);
  for (const Part errors : {kFromY, kFromMeans, kFromAll}) {
    if (has_free && step_.plant.unknowns() == 0) step_.free.trim(part(errors));
  }
  // The corrections are terms too: a derivative of exact readings may be zero.
  for (Index i = 0; i < step_.sensors; ++i) {
    if (std::isnan(y[i])) continue;
    const Index rows = step_.rows.past - x;
    totals_.tail(rows) +=
        step_.multipliers.col(i).segment(x, rows).cwiseAbs() * (std::abs(y[i]) + terms_[i]);
  }
  const auto peaks = belief_.peaks.col(record);
  for (const Part which : {kPeakTerms, kPeakTotals}) {
    const Vector& sizes = which == kPeakTerms ? terms_ : totals_;
    double* peak = part(which);
    double* inherited = deviations_.data();
    sum_sizes(panel(step_.model, x, step_.rows.z, 0, states), peak, inherited);
    for (Index i = 0; i < states; ++i) {
      peak[i] = std::max({peak[i], peaks[step_.sensors + i], sizes[x + i]});
      // A state that is fed by what cancellation has left of others has their scale.
      if (peak[i] < tolerances::kFedByCancellation * inherited[i]) peak[i] = inherited[i];
    }
  }

  for (Index i = 0; i < step_.sensors; ++i) {
    if (step_.variances[i] == 0) continue;
    const double deviation = std::sqrt(step_.variances[i]);
    const double size = peaks[i] + deviation, error = std::abs(from_means_[i]);
    if (step_.plant.unknowns() > 0 && error < tolerances::kCoveredByNoise * deviation) continue;
    if (std::abs(from_y_[i]) > kLost * size ||
        (error > kLost * size && error > kLost * (size + terms(record, i)))) {
      fail("the prediction of y", i);
    }
  }
  for (Index i = 0, row = step_.rows.z; i < step_.targets; ++i, ++row) {
    const double error = std::abs(from_all_[row]);
    if (!(error > kLost * totals_[row] && error > tolerances::kCoveredError * spreads_[row]))
      continue;
    if (has_free && step_.free.reaches(row)) continue;
    if (error > kLost * (totals_[row] + sum_terms(row, part(kPeakTotals)))) {
      fail("the estimate of z", i);
    }
  }
}

void RoundingProbe::check_miss(Index sensor, double miss) const {
  if (miss < tolerances::kProbeShortfall * std::abs(from_means_[sensor]))
    fail("the prediction of y", sensor);
}

void RoundingProbe::fail(const char* what, Index entry) const {
  throw AccuracyError(
      "at step " + std::to_string(step_.number) + " rounding has grown to spoil " + what + "[" +
      std::to_string(entry) + "]: the model makes part of the state known exactly, so no reading " +
      "corrects it, and an unstable zero or mode amplifies its error, or it was found from exact " +
      "readings that are nearly alike. Give every state some variance in P0, and each sensor "
      "some " +
      "noise of its own");
}

}  // namespace obsfilt::recursion
