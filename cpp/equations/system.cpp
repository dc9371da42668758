#include "equations/system.hpp"

#include <algorithm>
#include <cmath>

#include "runtime/parallel.hpp"

namespace obsfilt {
namespace {

constexpr int kMostSweeps = 200;
// A state is left alone unless scaling it shrinks its row and column by this fraction.
constexpr double kLeastProgress = 0.01;
// The say of b and c, beside a's: enough that entries of a that are mere rounding decide nothing.
constexpr double kPortWeight = 1.0 / 16;
constexpr double kLargestScale = 1e150;

double geometric_mean_of_positive(const Vector& values) {
  double logarithms = 0;
  int count = 0;
  for (const double value : values) {
    if (value > 0 && value < kInfinity) {
      logarithms += std::log(value);
      ++count;
    }
  }
  return count ? std::exp(logarithms / count) : 1;
}

// The factor on a state's scale that best shrinks `in` (its row) and `out` (its column).
double balancing_factor(double in, double out, double own) {
  if (in == 0 && out == 0) return 1;
  if (in == 0 || out == 0) {
    if (own == 0 || in + out < own) return 1;
    return in == 0 ? own / out / 2 : 2 * in / own;
  }
  const double in_root = std::sqrt(in), out_root = std::sqrt(out);
  const double progress = (in_root - out_root) * (in_root - out_root);
  return progress > kLeastProgress * (in + out + own) ? in_root / out_root : 1;
}

}  // namespace

double normalizer(double size) {
  if (!(size > 0 && size < kInfinity)) return 1;
  return std::ldexp(1.0, std::clamp(-std::ilogb(size) - 1, -1022, 1022));
}

// Osborne's iteration on a, bordered by the sizes of b's rows and c's columns.
Vector balancing_scales(const System& system) {
  const Index n = system.a.rows();
  if (n == 0) return {};
  Matrix columns = system.a.cwiseAbs();
  columns.diagonal().setZero();
  const Matrix rows = columns.transpose();
  const Vector own = (system.a.diagonal().array() - (system.discrete ? 1 : 0)).abs();
  const Vector driven = system.b.cwiseAbs().rowwise().sum();
  const Vector seen = system.c.cwiseAbs().colwise().sum();

  Vector scales = Vector::Ones(n), inverses = scales, rates(n);
  for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
    poll_interrupt();
    for (Index i = 0; i < n; ++i) {
      rates[i] =
          own[i] + std::sqrt(rows.col(i).dot(scales)) * std::sqrt(columns.col(i).dot(inverses));
    }
    const double weight = kPortWeight * geometric_mean_of_positive(rates);
    const auto port = [&](double size) { return size > 0 ? weight / size : 0; };
    const double input = port(driven.cwiseProduct(inverses).maxCoeff());
    const double output = port(seen.cwiseProduct(scales).maxCoeff());
    bool changed = false;
    for (Index i = 0; i < n; ++i) {
      const double in = (rows.col(i).dot(scales) + input * driven[i]) * inverses[i];
      const double out = (columns.col(i).dot(inverses) + output * seen[i]) * scales[i];
      const double scale = std::clamp(scales[i] * balancing_factor(in, out, own[i]),
                                      1 / kLargestScale, kLargestScale);
      if (scale == scales[i] || std::isnan(scale)) continue;
      scales[i] = scale;
      inverses[i] = 1 / scale;
      changed = true;
    }
    if (!changed) break;
  }
  for (double& scale : scales) scale = 0.5 / normalizer(scale * std::sqrt(2.0));
  return scales;
}

System rescaled(System system, const Vector& scales) {
  const Vector inverses = scales.cwiseInverse();
  for (Index j = 0; j < scales.size(); ++j) {
    system.a.col(j).array() *= inverses.array() * scales[j];
    system.c.col(j) *= scales[j];
  }
  system.b.array().colwise() *= inverses.array();
  return system;
}

}  // namespace obsfilt
