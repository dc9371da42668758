#include "gains/lower_bounds.hpp"

#include <algorithm>
#include <cmath>

#include "dense/algebra.hpp"

namespace obsfilt {
namespace {

// The decay of the weight, as a share of that of the step's slowest pole. The small one is the
// sharper; the large one serves where rounding has scattered a multiple zero beyond it.
constexpr double kShares[] = {1e-4, 1e-1};
// Below this, r A is not told from A.
constexpr double kLeastDiscreteDecay = 1e-13;

// A solver for the weighted problem, and the weight r^delay that the delay adds.
struct Discounted {
  RiccatiGains solver;
  double weight;
};

std::optional<Discounted> discounted(const NoiseStep& step) {
  const LaggedProblem& k = step.problem;
  double margin = 1;
  for (const Complex pole : modes_of(k.a - step.solver.undelayed().l * k.c)) {
    margin = std::min(margin, k.discrete ? 1 - std::abs(pole) : -pole.real());
  }
  for (const double share : kShares) {
    const double r = k.discrete ? 1 - std::max(share * margin, kLeastDiscreteDecay) : 1;
    LaggedProblem weighted = k;
    weighted.a = k.discrete ? k.a * r : shifted(k.a, -share * std::abs(margin));
    weighted.b = k.b * r;
    const auto solver = attempt([&] { return RiccatiGains(weighted); });
    if (solver && solver->solved()) return Discounted{*solver, std::pow(r, k.delay)};
  }
  return std::nullopt;
}

}  // namespace

double least_h2_bound(const NoiseStep& step) {
  const std::optional<Discounted> found = discounted(step);
  return found ? found->weight * found->solver.problem().h2_norm(found->solver.kalman()) : 0;
}

double least_gamma_bound(const NoiseStep& step, double within) {
  const std::optional<Discounted> found = discounted(step);
  if (!found) return 0;
  const auto central = attempt([&] { return found->solver.hinf({}, within); });
  return central ? found->weight * *central->gamma / (1 + within) : 0;
}

}  // namespace obsfilt
