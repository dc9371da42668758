#include "model/conditioning.hpp"

#include <cmath>

#include "runtime/parallel.hpp"
#include "structure/spectrum.hpp"

namespace obsfilt {
namespace {

constexpr int kMostSweeps = 8;
// A sweep whose condition number is below this has found the coordinates.
constexpr double kSettled = 3;

struct Evening {
  Dense map;
  double condition;
};

// Without the right vectors. Rows that are far from dependent need only their Gram matrix, and
// their values come in increasing order.
SingularValues left_singular_values(const Dense& rows) {
  constexpr double kWorstCondition = 1e3;
  const auto [variances, axes] = principal_axes(rows * rows.t());
  const bool is_clear = variances[0] * kWorstCondition * kWorstCondition > largest(variances);
  return is_clear ? SingularValues{axes, sqrt(variances), {}} : thin_svd(rows);
}

Dense weighed_rows(const Dense& e, const Dense& a, const Dense& signals) {
  const double loudness = size_of(signals);
  return hstack({e, a, signals * (size_of(e) / (loudness != 0 ? loudness : 1))});
}

// A proof, without eigenvalues, that the rows of [E A signals] have no larger condition number than
// a settled sweep on each side.
bool is_nearly_even(const Dense& e, const Dense& a, const Dense& signals) {
  const Dense rows = weighed_rows(e, a, signals), gram = rows * rows.t();
  const double least = largest(row_sums(abs(gram))) / std::pow(kSettled, 4);
  return cholesky_factor(shifted(gram, -least)).has_value();
}

// The symmetric matrix that makes those rows orthogonal.
Evening evening_map(const Dense& e, const Dense& a, const Dense& signals) {
  const Dense rows = weighed_rows(e, a, signals);
  const SingularValues parts = left_singular_values(rows);
  // A direction that holds only rounding, such as that of a repeated equation, is left alone.
  const double top = largest(parts.values);
  const Index rank = RankRule().rank(parts.values, top);
  const Dense axes = parts.u.left(rank), gains = top / parts.values.top(rank);
  return {shifted(axes % (gains + -1.0).t() * axes.t(), 1), std::max(largest(gains), 1.0)};
}

double condition_number(const Dense& m) {
  const Dense values = singular_values(m);
  return values[0] / values[values.rows() - 1];
}

// The weight of E = I beside a balanced A; nothing if A is no larger than its modes explain.
std::optional<double> speed_if_inflated(const Dense& a, bool discrete) {
  const double size = size_of(a), slowest = tolerances::kSlowestSpeed * size;
  double speed = discrete ? 1 : slowest;
  if (size <= tolerances::kInflatedDynamics * speed) return std::nullopt;
  for (const Complex mode : Spectrum(a).cluster_eigenvalues()) {
    speed = std::max(speed, std::abs(mode));
  }
  if (size <= tolerances::kInflatedDynamics * speed || (!discrete && speed <= slowest)) {
    return std::nullopt;
  }
  return speed;
}

}  // namespace

std::shared_ptr<const EvenCoordinates> find_even_coordinates(const SolvedPlant& plant) {
  // A continuous pencil has no speed at hand by which to weigh E against A.
  if (plant.a.empty() || (!plant.discrete && plant.e)) return nullptr;
  const Balanced& scaled = plant.balanced();
  const std::optional<double> speed = plant.e ? 1 : speed_if_inflated(scaled.a, plant.discrete);
  if (!speed) return nullptr;
  const Dense given_e = plant.e ? *plant.e : identity(plant.a.rows());
  const Dense e = scaled.e ? *scaled.e : given_e * *speed;
  if (is_nearly_even(e, scaled.a, scaled.b) && is_nearly_even(e.t(), scaled.a.t(), scaled.c.t())) {
    return nullptr;
  }

  Dense left = identity(e.rows()), right = identity(e.cols());
  // The product of the sweeps' condition numbers bounds that of each factor.
  double left_bound = 1, right_bound = 1;
  for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
    poll_interrupt();
    const Evening rows = evening_map(left * e * right, left * scaled.a * right, left * scaled.b);
    left = rows.map * left;
    const Evening columns =
        evening_map((left * e * right).t(), (left * scaled.a * right).t(), (scaled.c * right).t());
    right = right * columns.map;
    left_bound *= rows.condition;
    right_bound *= columns.condition;
    if (std::max(rows.condition, columns.condition) < kSettled) break;
  }
  const auto is_mild = [](const Dense& factor, double bound) {
    return bound < tolerances::kPoorCoordinates ||
           condition_number(factor) < tolerances::kPoorCoordinates;
  };
  if (is_mild(left, left_bound) && is_mild(right, right_bound)) return nullptr;

  const double growth = size_of(left) * size_of({e, scaled.a}) * size_of(right);
  const double rounding = kEpsilon * growth / size_of({left * e * right, left * scaled.a * right});
  left = left / scaled.equations.t();
  const Dense basis = right % scaled.states;
  Plant changed = plant;
  changed.e = left * given_e * basis;
  changed.a = left * plant.a * basis;
  changed.c = plant.c * basis;
  changed.cz = plant.cz * basis;
  for (Inputs* inputs : {&changed.u, &changed.w, &changed.d}) inputs->to_x = left * inputs->to_x;
  changed = without_e(changed);
  // Enlarged rounding would pass for a coupling in small units when the plant is next balanced.
  changed.a = cleaned(changed.a, rounding * size_of(changed.a));
  const double tol = std::clamp(tolerances::kRoundingGrowth * rounding, tolerances::kRank,
                                std::sqrt(tolerances::kRank));
  return std::make_shared<EvenCoordinates>(
      EvenCoordinates{SolvedPlant(changed), basis, inverse(right) / scaled.states.t(), tol});
}

}  // namespace obsfilt
