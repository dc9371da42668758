// With D the deviations, inv(D) covariance inv(D) = V L V' has a unit diagonal whatever the units,
// and F = D V sqrt(L), largest axis first. A Cholesky factor would be quicker, but the choice of
// factor decides the noise that a seed gives, which must not change between releases.
#include "model/covariances.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "dense/small_eigen.hpp"
#include "runtime/design_tolerances.hpp"

namespace obsfilt {
namespace {

using tolerances::kCovariance;
using tolerances::kCovarianceRounding;

// How far the covariance may be from one. Single precision is told by the values, not by their
// type, which is lost on the way through a list or a file.
double slack_of(const Dense& covariance) {
  for (Index j = 0; j < covariance.cols(); ++j) {
    for (Index i = 0; i < covariance.rows(); ++i) {
      const double entry = covariance(i, j);
      if (std::abs(entry) > std::numeric_limits<float>::max() || entry != static_cast<float>(entry))
        return kCovariance;
    }
  }
  return tolerances::kSingleCovariance;
}

Dense deviations_of(const Dense& covariance, double rounding) {
  const Dense deviations(covariance.rows(), 1);
  Index least = 0;
  for (Index i = 0; i < covariance.rows(); ++i) {
    if (covariance(i, i) < covariance(least, least)) least = i;
    deviations[i] = covariance(i, i) > 0 ? std::sqrt(covariance(i, i)) : 0;
  }
  if (!covariance.empty() && covariance(least, least) < -rounding) {
    throw CovarianceFault{CovarianceFault::kNegativeVariance, least, least};
  }
  return deviations;
}

// Refuses asymmetry, and says whether the symmetric part is diagonal.
bool check_pairs(const Dense& covariance, const Dense& deviations, double slack, double rounding) {
  CovarianceFault fault{CovarianceFault::kAsymmetric};
  double worst = 0;
  bool diagonal = true;
  for (Index i = 0; i < covariance.rows(); ++i) {
    for (Index j = i + 1; j < covariance.rows(); ++j) {
      const double above = covariance(i, j), below = covariance(j, i);
      diagonal &= above == -below;
      if (above == below) continue;
      const double allowed = slack * (deviations[i] * deviations[j]) + rounding;
      if (const double excess = std::abs(above - below) - allowed; excess > worst) {
        worst = excess, fault.row = i, fault.column = j;
      }
    }
  }
  if (worst > 0) throw fault;
  return diagonal;
}

Dense diagonal_factor(const Dense& deviations) {
  const Dense factor = zeros(deviations.rows(), deviations.rows());
  Index rank = 0;
  for (Index i = 0; i < deviations.rows(); ++i) {
    if (deviations[i] > 0) factor(i, rank++) = deviations[i];
  }
  return factor.left(rank);
}

// Nothing if the covariance is indefinite in these scales. An entry without a scale has no noise.
std::optional<Dense> scaled_factor(const Dense& covariance, const Dense& scales, double slack) {
  const Index n = covariance.rows();
  const auto entry = [&](Index i, Index j) { return covariance(i, j) / 2 + covariance(j, i) / 2; };
  Indices active;
  active.reserve(n);
  for (Index i = 0; i < n; ++i) {
    if (scales[i] > 0) active.push_back(i);
    for (Index j = 0; j < n && scales[i] == 0; ++j) {
      if (entry(i, j) != 0) return std::nullopt;
    }
  }
  const Index count = active.size();
  const Dense scaled = zeros(count, count);
  for (Index j = 0; j < count; ++j) {
    for (Index i = j; i < count; ++i) {
      scaled(i, j) = entry(active[i], active[j]) / scales[active[i]] / scales[active[j]];
    }
  }
  if (count == 0 || !is_finite(scaled)) return std::nullopt;
  const std::optional<PrincipalAxes> distinct = distinct_axes(scaled);
  const auto [values, axes] = distinct ? *distinct : principal_axes(scaled);
  const double top = values[count - 1];
  if (values[0] < -slack * top) return std::nullopt;
  const Dense factor = zeros(n, count);
  Index rank = 0;
  for (Index k = count - 1; k >= 0 && values[k] > count * kCovarianceRounding * top; --k, ++rank) {
    const double root = std::sqrt(values[k]);
    for (Index i = 0; i < count; ++i)
      factor(active[i], rank) = scales[active[i]] * axes(i, k) * root;
  }
  return factor.left(rank);
}

Dense factor_within(const Dense& covariance, double slack) {
  // A variance that should be zero comes out of a product as rounding, of either sign.
  const double rounding = covariance.rows() * kCovarianceRounding * largest(covariance);
  const Dense deviations = deviations_of(covariance, rounding);
  if (check_pairs(covariance, deviations, slack, rounding)) return diagonal_factor(deviations);
  // Variances at the level of rounding may be real (other units) or not; try them as real first.
  if (const auto factor = scaled_factor(covariance, deviations, slack)) return *factor;
  const Dense least = filled(1, 1, std::sqrt(rounding / kCovariance));
  if (const auto factor = scaled_factor(covariance, maximum(deviations, least), slack))
    return *factor;
  throw CovarianceFault{CovarianceFault::kIndefinite};
}

}  // namespace

Dense covariance_factor(const Dense& covariance) {
  return factor_within(covariance, slack_of(covariance));
}

NoiseMatrices noise_matrices(const Dense& q, const Dense& r, const std::optional<Dense>& s) {
  const Dense process = covariance_factor(q), sensor = covariance_factor(r);
  const Dense joint = !s || is_zero(*s)
                          ? block_diagonal(process, sensor)
                          : factor_within(vstack({hstack({q, *s}), hstack({s->t(), r})}),
                                          std::min(slack_of(q), slack_of(*s)));
  return {joint.top(q.rows()), joint.below(q.rows())};
}

}  // namespace obsfilt
