// The ziggurat method, known as Marsaglia and Tsang's. Rectangles of one area v cover a density f
// that falls from f(0) = 1:
//
//   f(edge[i + 1]) = f(edge[i]) + v / edge[i].
//
// A point that is uniform in a random layer, and is kept only if it lies under f, has the density
// f. If |x| < edge[i + 1] it lies under f at any height, so most draws need no value of f. The
// lowest layer is widened to hold the area of the tail beyond r = edge[1].
//
//   Gaussian   f = exp(-x^2 / 2)
//   Laplace    f = exp(-sqrt(2) x)
//   Student    f = (1 + x^2 / q)^(-(nu + 1) / 2), with q = nu - 2
//
// Two steps are ours. Student's tail is covered by f(x) x / r, whose integral is elementary, and a
// point under that is kept with the probability r / x. And the layers need not end exactly at the
// top of f: points above it are rejected like any others, so a rough r gives the exact density.
#include "simulation/distribution.hpp"

#include <algorithm>
#include <cmath>
#include <mutex>
#include <numbers>

#include "runtime/errors.hpp"

namespace obsfilt::simulation {
namespace {

using std::uint64_t;
using std::numbers::pi, std::numbers::sqrt2, std::numbers::sqrt3;

// Where the Gaussian tail starts if the layers are to end at the top of the density.
constexpr double kGaussianTail = 4.038849846109504;
// Over 99 in 100 attempts succeed, so this cap is never met.
constexpr int kMostAttempts = 1000;
// Every other tail starts between these.
constexpr double kNearestTail = 1e-9, kFarthestTail = 1e3;
// The area of a layer rises by this factor until the layers reach the top.
constexpr double kAreaGrowth = 1.001;

// In (0, 1].
double uniform(uint64_t& state) { return double((split_mix(state) >> 11) + 1) * 0x1p-53; }

}  // namespace

Distribution::Distribution(Kind kind, double degrees) : kind_(kind), degrees_(degrees) {
  if (kind == Kind::kUniform) {
    std::fill_n(edge_, kLayers + 1, sqrt3);
  } else if (kind == Kind::kGaussian) {
    stack_layers(kGaussianTail);
    edge_[kLayers] = 0;
    height_[kLayers] = 1;
  } else {
    fit_layers();
  }
}

double Distribution::density(double x) const {
  if (kind_ == Kind::kGaussian) return std::exp(-x * x / 2);
  if (kind_ == Kind::kLaplace) return std::exp(-sqrt2 * x);
  return std::exp(-(degrees_ + 1) / 2 * std::log1p(x * x / (degrees_ - 2)));
}

double Distribution::inverse_density(double height) const {
  const double depth = -std::log(height);
  if (kind_ == Kind::kGaussian) return std::sqrt(2 * depth);
  if (kind_ == Kind::kLaplace) return depth / sqrt2;
  return std::sqrt((degrees_ - 2) * std::expm1(2 * depth / (degrees_ + 1)));
}

double Distribution::base_area(double r) const {
  if (kind_ == Kind::kGaussian) return r * density(r) + std::sqrt(pi / 2) * std::erfc(r / sqrt2);
  if (kind_ == Kind::kLaplace) return (r + 1 / sqrt2) * density(r);
  return (r + (degrees_ - 2 + r * r) / (degrees_ - 1) / r) * density(r);
}

// For a tail from r on. Gives the number of layers that reach the top, or more than there are.
int Distribution::stack_layers(double r) {
  const double area = base_area(r);
  edge_[0] = area / density(r);
  edge_[1] = r;
  height_[1] = density(r);
  for (int layer = 2; layer <= kLayers; ++layer) {
    height_[layer] = height_[layer - 1] + area / edge_[layer - 1];
    if (height_[layer] >= 1) {
      std::fill(edge_ + layer, edge_ + kLayers + 1, 0.0);
      std::fill(height_ + layer + 1, height_ + kLayers + 1, 2.0);
      return layer;
    }
    edge_[layer] = inverse_density(height_[layer]);
  }
  return kLayers + 1;
}

void Distribution::fit_layers() {
  const auto tail_for = [&](double area) {
    double near = kNearestTail, far = kFarthestTail;
    while (far > near * (1 + 1e-6)) {
      const double middle = std::sqrt(near * far);
      (base_area(middle) > area ? near : far) = middle;
    }
    return near;
  };
  // Layers that are too large reach the top early, and their number measures the whole area.
  double area = 2 * inverse_density(0.25) / kLayers;
  for (int pass = 0; pass < 2; ++pass) area *= double(stack_layers(tail_for(area))) / kLayers;
  for (int attempt = 0; attempt < kMostAttempts; ++attempt, area *= kAreaGrowth) {
    if (stack_layers(tail_for(area)) <= kLayers) return;
  }
  throw AccuracyError("no table was found for this noise");
}

// Zero if the point is rejected.
double Distribution::from_tail(uint64_t& state) const {
  const double r = edge_[1];
  if (kind_ == Kind::kLaplace) return r - std::log(uniform(state)) / sqrt2;
  if (kind_ == Kind::kStudent) {
    const double growth = std::expm1(-2 * std::log(uniform(state)) / (degrees_ - 1));
    const double x = std::sqrt(r * r + (degrees_ - 2 + r * r) * growth);
    return uniform(state) * x <= r ? x : 0;
  }
  for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
    const double excess = -std::log(uniform(state)) / r;
    if (-2 * std::log(uniform(state)) > excess * excess) return r + excess;
  }
  return r;
}

double Distribution::from_word(uint64_t word) const {
  uint64_t state = word;
  for (int attempt = 0; attempt < kMostAttempts; ++attempt, word = split_mix(state)) {
    const int layer = word % kLayers;
    const double x = position<double>(word) * edge_[layer];
    if (std::abs(x) < edge_[layer + 1] || kind_ == Kind::kUniform) [[likely]] {
      return x;
    }
    if (layer == 0) {
      if (const double far = from_tail(state); far != 0) return std::copysign(far, x);
    } else {
      const double low = height_[layer], high = height_[layer + 1];
      if (low + uniform(state) * (high - low) < density(std::abs(x))) return x;
    }
  }
  return 0;
}

std::shared_ptr<const Distribution> distribution_of(Kind kind, double degrees) {
  struct Kept {
    std::shared_ptr<const Distribution> table;
    double degrees = 0;
  };
  // Never destroyed, since a daemon thread may outlive the statics.
  static auto& mutex = *new std::mutex;
  static Kept* const tables = new Kept[4];
  const std::lock_guard lock(mutex);
  Kept& kept = tables[static_cast<int>(kind)];
  if (!kept.table || kept.degrees != degrees) {
    kept = {std::make_shared<Distribution>(kind, degrees), degrees};
  }
  return kept.table;
}

}  // namespace obsfilt::simulation
