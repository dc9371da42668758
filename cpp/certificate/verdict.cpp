#include "certificate/verdict.hpp"

#include <cmath>

#include "certificate/exact_map.hpp"
#include "certificate/stability.hpp"
#include "runtime/memory.hpp"
#include "structure/region.hpp"

namespace obsfilt::certificate {
namespace {

Refusal instability(const Observer& observer) {
  Modes poles = modes_of(observer.a), outside;
  std::sort(poles.begin(), poles.end(), [](Complex x, Complex y) {
    return x.real() != y.real() ? x.real() < y.real() : x.imag() < y.imag();
  });
  for (const Complex pole : poles) {
    if (!Region{observer.discrete}.contains(pole)) outside.push_back(pole);
  }
  if (!outside.empty()) return {.reason = reasons::kUnstable, .modes = outside};
  const Complex nearest = *std::max_element(poles.begin(), poles.end(), [&](Complex x, Complex y) {
    return observer.discrete ? std::abs(x) < std::abs(y) : x.real() < y.real();
  });
  return {.reason = reasons::kNearlyUnstable, .modes = {nearest}};
}

// An observer with an exact map is allowed what rounding must leave.
void require_unbiased(const SolvedPlant& plant, const Observer& observer, Findings& found) {
  double allowed = tolerances::kLeak;
  found.leak = found.error.leak;
  if (!found.leak) {
    if (found.error.harmless || rounding_is_harmless(plant, observer)) return;
    found.leak = rounded_leak(plant, observer);
    allowed = tolerances::kRoundedLeak;
  }
  if (!(*found.leak <= allowed)) throw Refusal{.reason = reasons::kLeaks, .value = *found.leak};
}

// The norm must be at most gamma, but for what rounding adds to an error that is zero.
void require_gamma(double gamma, Findings& found) {
  const ErrorDynamics& error = found.error;
  const std::optional<DenseSystem> noise = found.stable ? noise_response(error) : std::nullopt;
  const double allowed = gamma * (1 + tolerances::kLevel);
  if (noise && proves_gain_below(*noise, allowed)) return;
  found.hinf = noise ? hinf_norm(*noise) : kInfinity;
  if (*found.hinf <= allowed) return;
  const Index noises = error.inputs.w.count;
  const double floor =
      hinf_norm({error.a, zeros(error.a.rows(), noises) + error.drive_rounding, error.c,
                 zeros(error.c.rows(), noises) + error.rounding, error.discrete});
  if (floor < kInfinity && *found.hinf <= gamma + floor) return;
  throw Refusal{.reason = reasons::kAboveGamma, .gamma = gamma, .value = *found.hinf};
}

}  // namespace

Findings verify(const SolvedPlant& plant, const Observer& observer, std::optional<double> gamma,
                bool known_start) {
  require_room(observer.a.rows() + observer.delay * observer.c.rows());
  const bool clearly_stable = is_clearly_stable(observer.a, observer.discrete);
  const bool stable = clearly_stable || is_stable(observer.a, observer.discrete);
  if (!stable && !known_start) throw instability(observer);
  Findings found{stable, clearly_stable, error_dynamics(plant, observer, stable), {}, {}};
  require_unbiased(plant, observer, found);
  if (gamma && *gamma < kInfinity) require_gamma(*gamma, found);
  return found;
}

double h2_of(const Findings& found) {
  const std::optional<DenseSystem> noise =
      found.stable ? noise_response(found.error) : std::nullopt;
  if (!noise) return kInfinity;
  return std::sqrt(sum(output_covariance(*noise, found.error.minimal).diagonal()));
}

void require_room(Index order) {
  if (const double bytes = 8.0 * 16 * order * order; bytes > kAlwaysAvailable) {
    require_memory(bytes, "this certificate", "use a shorter delay or fewer states");
  }
}

}  // namespace obsfilt::certificate
