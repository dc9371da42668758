#include "gains/fictitious_noise.hpp"

#include <cmath>
#include <utility>

#include "dense/algebra.hpp"
#include "equations/measures.hpp"
#include "runtime/design_tolerances.hpp"
#include "runtime/parallel.hpp"
#include "structure/balanced.hpp"

namespace obsfilt {
namespace {

// The amplitudes fall from 1e-4 to 1e-40 of the natural sizes. The weakest serve long chains of
// integrators.
constexpr int kMostSteps = 25;
double amplitude_of(int step) { return std::pow(10.0, -4 - 1.5 * step); }
constexpr double kStrongAmplitudes[] = {1e-2, 1};
// Axes are worth changing once the errors' correlation matrix is this close to singular.
constexpr double kCorrelated = 1e-3;

// The least change that makes the filter's balanced matrix unstable.
double stability_radius(const LaggedProblem& k, const Dense& l) {
  const Index n = k.a.rows();
  const Dense a = k.a - l.top(n) * k.c;
  const Dense scales = even_state_scales({a, a.left(0), a.top(0), {}, k.discrete});
  return 1 /
         hinf_norm({a % (scales.t() / scales), identity(n), identity(n), zeros(n, n), k.discrete});
}

}  // namespace

FilterGains NoiseStep::restored(FilterGains gains) const {
  if (!basis) return gains;
  gains.l = vstack({*basis * gains.l.top(basis->rows()), gains.l.below(basis->rows())});
  if (gains.p) gains.p = symmetrized(*basis * *gains.p * basis->t());
  return gains;
}

NoiseContinuation::NoiseContinuation(const LaggedProblem& problem) : problem_(problem) {
  const EvenProblem even = with_even_states(problem);
  sizes_ = natural_sizes(even);
  const Dense states = even.scales * sizes_.rate / positive_or(sizes_.visibility, kInfinity);
  noise_ = vstack({states, sizes_.sensors});
}

std::optional<NoiseStep> NoiseContinuation::next() {
  if (steps_ == kMostSteps) return std::nullopt;
  poll_interrupt();
  const std::optional<NoiseStep> step = solved(amplitude_of(steps_));
  if (!step && steps_ == 0 && !std::exchange(tried_strong_, true)) {
    for (const double amplitude : kStrongAmplitudes) {
      if (const auto strong = attempt([&] { return solved(amplitude); }); strong && *strong) {
        turn_axes(**strong);
        return *strong;
      }
    }
  }
  if (!step) return std::nullopt;
  const double least = problem_.discrete ? tolerances::kDiscreteStabilityRadius
                                         : tolerances::kContinuousStabilityRadius * sizes_.rate;
  const double earlier = std::exchange(radius_, stability_radius(problem_, step->kalman().l));
  if (radius_ < std::min(least, earlier / 2)) return std::nullopt;
  turn_axes(*step);
  ++steps_;
  return step;
}

std::optional<NoiseStep> NoiseContinuation::solved(double amplitude) const {
  LaggedProblem truth = problem_, noisy = problem_.with_noise(noise_ * amplitude);
  if (basis_) {
    noisy.a = truth.a = *dual_ * truth.a * *basis_;
    noisy.c = truth.c = truth.c * *basis_;
    noisy.z = truth.z = truth.z * *basis_;
    truth.b = *dual_ * truth.b;
    noisy.b = *dual_ * noisy.b;
  }
  const RiccatiGains solver(noisy);
  if (!solver.solved()) return std::nullopt;
  return NoiseStep{solver, truth, basis_};
}

void NoiseContinuation::turn_axes(const NoiseStep& step) {
  const Dense covariance = *step.solver.undelayed().p;
  const Dense deviations = sqrt(positive_or(covariance.diagonal(), 1));
  const Dense correlation = covariance / deviations / deviations.t();
  correlation.diagonal().fill(1);
  const auto [values, turn] = principal_axes(correlation);
  if (values.empty() || !(values[0] < kCorrelated)) return;
  basis_ = basis_ ? *basis_ * (turn % deviations) : turn % deviations;
  dual_ = dual_ ? (turn / deviations).t() * *dual_ : (turn / deviations).t();
}

}  // namespace obsfilt
