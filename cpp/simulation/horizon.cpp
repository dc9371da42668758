// The square-root form of O'Brien and Kiriakidis's recursion (3.4), for a plant without sensors.
// With Q = L L', reflections from the right give
//
//   [c L  d]   [R11   0 ]
//   [a L  b] ~ [R21  R22].
//
// The gain is below gamma exactly if I - R11' R11 / gamma^2 = U U' is positive definite at every
// step, and the next L is [R21 inv(U'), R22]. For gamma = inf, Q is the covariance of the state.
//
// It shares no code with cpp/filtering, whose designs it measures.
#include "simulation/horizon.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "runtime/parallel.hpp"

namespace obsfilt::simulation {
namespace {

// The relative width at which the bisection ends, as for the norm of a constant system.
constexpr double kGainWidth = 1e-9;
// A design's gamma is at most this far above the least.
constexpr double kGuessWidth = 4e-6;
constexpr Index kFactorProductsPerPoll = 1 << 20;

double dot(const double* x, const double* y, Index count) {
  double sum = 0;
  for (Index j = 0; j < count; ++j) sum += x[j] * y[j];
  return sum;
}

class FactorRecursion {
 public:
  explicit FactorRecursion(const HorizonSystem& system)
      : system_(system),
        outputs_(system.c.rows),
        order_(system.a.rows),
        rows_(outputs_ + order_),
        kept_(std::max(rows_, system.start.columns)),
        width_(kept_ + system.b.columns),
        period_(1 + kFactorProductsPerPoll / (1 + rows_ * rows_ * width_)),
        last_(rows_ * width_),
        array_(rows_ * width_),
        cholesky_(outputs_ * outputs_) {
    for (Index i = 0; i < order_; ++i) {
      for (Index j = 0; j < system.start.columns; ++j) row(outputs_ + i)[j] = system.start(0, i, j);
    }
  }

  // The rows of R11, and then those of L.
  double* row(Index i) { return array_.data() + i * width_; }
  double variance_of_state(Index i) { return dot(row(outputs_ + i), row(outputs_ + i), kept_); }

  void advance(Index k) {
    if ((k + 1) % period_ == 0) poll_interrupt();
    last_.swap(array_);
    fill_rows(system_.c, system_.d, k, row(0));
    fill_rows(system_.a, system_.b, k, row(outputs_));
    for (Index i = 0; i < rows_; ++i) reflect(i);
  }

  // Lets the worst noise act on L; false if gamma is exceeded.
  bool withstands(double gamma) {
    const double scale = 1 / gamma;
    for (Index j = 0; j < outputs_; ++j) {
      double* const u = cholesky_.data() + j * outputs_;
      for (Index i = 0; i <= j; ++i) {
        double entry = i == j;
        for (Index r = j; r < outputs_; ++r) entry -= row(r)[i] * scale * (row(r)[j] * scale);
        const double* const above = cholesky_.data() + i * outputs_;
        entry -= dot(u, above, i);
        if (i == j && !(entry > 0)) return false;
        u[i] = i == j ? 1 / std::sqrt(entry) : entry * above[i];  // The diagonal is kept inverted.
      }
      for (Index r = outputs_; r < rows_; ++r) row(r)[j] = (row(r)[j] - dot(row(r), u, j)) * u[j];
    }
    return true;
  }

 private:
  void fill_rows(const Stack& from_state, const Stack& from_noise, Index k, double* target) const {
    for (Index i = 0; i < from_state.rows; ++i, target += width_) {
      std::fill_n(target, kept_, 0.0);
      for (Index l = 0; l < order_; ++l) {
        const double entry = from_state(k, i, l), *factor = last_.data() + (outputs_ + l) * width_;
        if (entry == 0) continue;
        for (Index j = 0; j < kept_; ++j) target[j] += entry * factor[j];
      }
      for (Index j = 0; j < from_noise.columns; ++j) target[kept_ + j] = from_noise(k, i, j);
    }
  }

  // Clears row i beyond the diagonal. The largest entry goes first, so that a vague start cannot
  // swamp the small columns with its rounding.
  void reflect(Index i) {
    const Index count = width_ - i;
    double* const v = row(i) + i;
    const auto smaller = [](double x, double y) { return std::abs(x) < std::abs(y); };
    const Index largest = std::max_element(v, v + count, smaller) - v;
    for (Index r = i; r < rows_; ++r) std::swap(row(r)[i], row(r)[i + largest]);
    const double square = dot(v, v, count), length = std::copysign(std::sqrt(square), v[0]);
    if (!(square < std::numeric_limits<double>::min())) {
      v[0] += length;
      const double scale = 1 / (length * v[0]);
      for (Index r = i + 1; r < rows_; ++r) {
        double* const x = row(r) + i;
        const double share = scale * dot(x, v, count);
        for (Index j = 0; j < count; ++j) x[j] -= share * v[j];
      }
    }
    v[0] = -length;
    std::fill_n(v + 1, count - 1, 0.0);
  }

  const HorizonSystem& system_;
  const Index outputs_, order_, rows_, kept_, width_, period_;
  std::vector<double> last_, array_, cholesky_;
};

bool gain_is_below(const HorizonSystem& system, double gamma) {
  FactorRecursion recursion(system);
  for (Index k = 0; k < system.steps; ++k) {
    recursion.advance(k);
    if (!recursion.withstands(gamma)) return false;
  }
  return true;
}

}  // namespace

void propagate_covariance(const HorizonSystem& system, double* covariances, double* deviations) {
  FactorRecursion recursion(system);
  const Index outputs = system.c.rows;
  for (Index k = 0; k < system.steps; ++k) {
    for (Index i = 0; deviations && i < system.a.rows; ++i) {
      *deviations++ = std::sqrt(recursion.variance_of_state(i));
    }
    recursion.advance(k);
    for (Index i = 0; i < outputs; ++i) {
      for (Index j = 0; j < outputs; ++j) {
        *covariances++ = dot(recursion.row(i), recursion.row(j), outputs);
      }
    }
  }
}

double horizon_gain(const HorizonSystem& system, double lower, double upper, double guess) {
  const auto narrow = [&](double gamma) {
    poll_interrupt();
    if (lower < gamma && gamma < upper) (gain_is_below(system, gamma) ? upper : lower) = gamma;
  };
  narrow(guess);
  narrow(guess * (1 - kGuessWidth));
  while (lower > 0 && upper > lower * (1 + kGainWidth)) narrow(std::sqrt(lower) * std::sqrt(upper));
  return lower;
}

}  // namespace obsfilt::simulation
