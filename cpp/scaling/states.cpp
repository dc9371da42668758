#include "scaling/states.hpp"

#include <algorithm>
#include <cmath>

#include "dense/components.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/powers_of_two.hpp"

namespace obsfilt {
namespace {

constexpr int kMostSweeps = 200;
// A state is left alone unless scaling it shrinks its row and column by this fraction.
constexpr double kLeastProgress = 0.01;
// The say of b and c, beside a's: enough that entries of a that are mere rounding decide nothing.
constexpr double kPortWeight = 1.0 / 16;
constexpr double kLargestScale = 1e150;

// 0 if there are none.
double geometric_mean_of_positive(const Vector& values) {
  double logarithms = 0;
  int count = 0;
  for (const double value : values) {
    if (value > 0 && value < kInfinity) {
      logarithms += std::log(value);
      ++count;
    }
  }
  return count ? std::exp(logarithms / count) : 0;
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

Vector times(const Matrix& m, const Vector& weights) {
  Vector sum = Vector::Zero(m.rows());
  for (Index j = 0; j < m.cols(); ++j) {
    if (weights[j] != 0) sum += m.col(j) * weights[j];
  }
  return sum;
}

// The highest frequency at which a chain of two or more integrators, joined by these acyclic
// couplings, has unit gain from w to the output. That is about the bandwidth of its filter.
double chain_rate(const Matrix& couplings, Vector reached, const Vector& seen) {
  double rate = 0, log_size = 0;
  for (Index length = 2; length <= reached.size(); ++length) {
    poll_interrupt();
    const double size = reached.maxCoeff();
    if (!(size > 0 && size < kInfinity)) break;
    log_size += std::log(size);
    reached = times(couplings, reached / size);
    const double frequency = std::exp((log_size + std::log(seen.dot(reached))) / length);
    if (frequency < kInfinity) rate = std::max(rate, frequency);
  }
  return rate;
}

// The size that b and c are given. It must rest on what no scaling can shrink: couplings that lie
// on no cycle follow the weight, so a weight that followed them would fall without end.
class PortWeight {
 public:
  PortWeight(const Matrix& couplings, const Vector& own, const Vector& driven, const Vector& seen,
             bool discrete)
      : own_(own), cyclic_(Matrix::Zero(own.size(), own.size())) {
    bool has_integrator = false;
    for (const auto& block : irreducible_blocks(couplings)) {
      for (const Index j : block) {
        for (const Index i : block) cyclic_(i, j) = couplings(i, j);
      }
      has_integrator |= block.size() == 1 && own[block[0]] == 0;
    }
    if (has_integrator) least_ = chain_rate(couplings - cyclic_, driven, seen);
    if (discrete) least_ = std::min(least_, 1.0);
  }

  double at(const Vector& scales, const Vector& inverses) const {
    Vector rates = times(cyclic_, scales);
    for (Index i = 0; i < rates.size(); ++i) {
      rates[i] = own_[i] + std::sqrt(rates[i]) * std::sqrt(cyclic_.col(i).dot(inverses));
    }
    const double weight = std::max(kPortWeight * geometric_mean_of_positive(rates), least_);
    return weight > 0 ? weight : kPortWeight;
  }

 private:
  const Vector& own_;
  Matrix cyclic_;
  double least_ = 0;
};

}  // namespace

// Osborne's iteration on a, bordered by the sizes of b's rows and c's columns.
Vector state_scales(const System& system) {
  const Index n = system.a.rows();
  if (n == 0) return {};
  Matrix columns = system.a.cwiseAbs();
  columns.diagonal().setZero();
  const Matrix rows = columns.transpose();
  Vector own = (system.a.diagonal().array() - (system.discrete ? 1 : 0)).abs();
  if (system.discrete) own = (own.array() > tolerances::kUnitRounding).select(own, 0);
  const Vector driven = system.b.cwiseAbs().rowwise().sum();
  const Vector seen = system.c.cwiseAbs().colwise().sum();
  const PortWeight port_weight(columns, own, driven, seen, system.discrete);

  Vector scales = Vector::Ones(n), inverses = scales;
  for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
    poll_interrupt();
    const double weight = port_weight.at(scales, inverses);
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
