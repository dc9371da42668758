#include "filtering/kalman/probe.hpp"

#include <string>

#include "filtering/jitter.hpp"
#include "runtime/errors.hpp"

namespace obsfilt::recursion {
namespace {

// The error, relative to the size of a reading, at which its prediction counts as lost.
constexpr double kLost = 1e-7;
// The probe is one sample of the rounding, and may fall short of the real one by this factor.
constexpr double kShortfall = 1e3;

}  // namespace

RoundingProbe::RoundingProbe(KalmanStep& step, Belief& belief)
    : step_(step),
      belief_(belief),
      terms_(step.rows.z),
      from_all_(step.rows.z),
      from_y_(step.rows.z) {}

void RoundingProbe::propagate(double* state_error, const double* y, bool rounds_state,
                              Vector& errors) {
  const Index x = step_.rows.x, end = step_.rows.z;
  std::uint64_t seed = jitter_seed(step_.number);
  combine(panel(step_.model, 0, end, 0, step_.states), {state_error}, errors.data());
  for (Index i = 0; i < step_.sensors; ++i) {
    if (std::isnan(y[i])) continue;
    const double size = std::abs(y[i]) + (rounds_state ? terms_[i] : 0);
    const Index first = round_down(i);
    subtract_scaled(&errors[first], errors[i] + kEpsilon * size * jitter(seed),
                    &step_.multipliers(first, i), end - first);
  }
  for (Index i = 0; i < step_.states; ++i) {
    state_error[i] = errors[x + i] + (rounds_state ? kEpsilon * terms_[x + i] * jitter(seed) : 0);
  }
}

// All rounding is judged against the terms of the prediction, which may rightly be far above y. But
// an unstable filter makes those grow too, so y's own rounding is also judged against y alone.
void RoundingProbe::advance(Index record, Index row) {
  const Index states = step_.states, sensors = step_.sensors;
  const double* y = step_.readings(record, row);
  const Weights state{belief_.means.data() + record * states};
  sum_columns(panel(step_.model, 0, step_.rows.z, 0, states), terms_.data(),
              [=](simd::Lanes entries, Index j) { return simd::abs(entries * state[j]); });
  double* errors = belief_.rounding.data() + record * 2 * states;
  propagate(errors, y, true, from_all_);
  propagate(errors + states, y, false, from_y_);

  const auto peaks = belief_.peaks.col(record);
  for (Index i = 0; i < sensors; ++i) {
    if (step_.variances[i] == 0) continue;
    double size = peaks[i] + std::sqrt(step_.variances[i]);
    if (std::abs(from_y_[i]) > kLost * size) fail(i);
    if (!(std::abs(from_all_[i]) > kLost * size)) continue;
    for (Index j = 0; j < states; ++j) size += std::abs(step_.model(i, j)) * peaks[sensors + j];
    if (std::abs(from_all_[i]) > kLost * size) fail(i);
  }
}

void RoundingProbe::check_miss(Index sensor, double miss) const {
  if (miss < kShortfall * std::abs(from_all_[sensor])) fail(sensor);
}

void RoundingProbe::fail(Index sensor) const {
  throw AccuracyError(
      "at step " + std::to_string(step_.number) + " rounding has grown to spoil the prediction " +
      "of y[" + std::to_string(sensor) + "]: the model makes part of the state known exactly, " +
      "so no reading corrects it, and an unstable zero or mode amplifies its error. Give every " +
      "state some variance in P0, and each sensor some noise of its own");
}

}  // namespace obsfilt::recursion
