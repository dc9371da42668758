#include "filtering/fitting/variance_search.hpp"

#include <utility>

#include "runtime/limits.hpp"

namespace obsfilt::fitting {
namespace {

// The gain in log-likelihood at which a climb ends, and the most that is left at a maximum.
constexpr double kLastGain = 1e-10, kLeftAtMaximum = 1e-6;
// The rounding of a log-likelihood, relative to its size.
constexpr double kRounding = 1e-13;
// Of the Hessian with a unit diagonal: the least pivot, and the most asymmetry, that differences
// leave trustworthy. Also the least slope, per standard error, that holds a variance at zero.
constexpr double kClearPivot = 1e-3, kAsymmetry = 1e-4, kClearSlope = 1e-3;
// The c of the trust region, and the logarithms of its largest factor and of a short step's.
constexpr double kOffset = 0.005, kLargestRadius = 4.6, kShortStep = 0.3;
// Of the differences for the Hessian, in standard errors.
constexpr double kDifference = 1e-3;
constexpr int kMostSteps = 100;

// A point, and the curvature of minus the log-likelihood there.
struct Summit {
  Score score;
  Values curvature;
};

// Inverts a symmetric matrix in place, unless a pivot is below `least` times its diagonal entry.
bool invert(Values& m, Index size, double least) {
  const Values given = m;
  for (Index k = 0; k < size; ++k) {
    const double pivot = std::exchange(m[k * size + k], 1);
    if (!(pivot > least * std::abs(given[k * size + k]))) return false;
    for (Index j = 0; j < size; ++j) m[k * size + j] /= pivot;
    for (Index i = 0; i < size; ++i) {
      if (i == k) continue;
      const double factor = std::exchange(m[i * size + k], 0);
      for (Index j = 0; j < size; ++j) m[i * size + j] -= factor * m[k * size + j];
    }
  }
  return true;
}

class Search {
 public:
  Search(VarianceLikelihood& likelihood, const std::function<void(double)>& tick)
      : likelihood_(likelihood),
        tick_(tick),
        neutral_(likelihood.neutral_variances()),
        p_(neutral_.size()) {}

  VarianceFit run() {
    climb(neutral_);
    climb(Values(p_, 1));
    if (summits_.empty()) return {neutral_, -kInfinity, {}};
    for (Index j = 0; j < p_; ++j) climb_from_other_side(j);
    VarianceFit fit{best().score.variances, best().score.value, standard_errors(best())};
    for (Index j = 0; j < p_; ++j) {
      if (!is_seen(j)) fit.variances[j] = 1;
    }
    return fit;
  }

 private:
  bool is_seen(Index j) const { return neutral_[j] > 0; }

  // The first of those that are equal to rounding.
  const Summit& best() const {
    const Summit* best = &summits_.front();
    for (const Summit& summit : summits_) {
      if (summit.score.value > best->score.value + kLeftAtMaximum) best = &summit;
    }
    return *best;
  }

  Score evaluate(const Values& variances, bool with_information) {
    Score score = likelihood_.at(variances, with_information);
    for (Index j = 0; j < p_ && score.value > -kInfinity; ++j) {
      const bool is_usable = score.a[j] > 0 && score.b[j] > 0 && std::isfinite(score.slope(j)) &&
                             (!with_information || score.information[j * p_ + j] > 0);
      if (is_seen(j) && !is_usable) score.value = -kInfinity;
    }
    tick_(score.value);
    return score;
  }

  // Two noises that can stand in for each other, such as those of a level and of its slope, often
  // give two maxima, each with one of them at or near zero.
  void climb_from_other_side(Index j) {
    if (!is_seen(j) || p_ < 2) return;
    const Summit& top = best();
    Values start = top.score.variances;
    const double error = 1 / std::sqrt(top.curvature[j * p_ + j]);
    if (start[j] > 4 * error) return;
    start[j] = start[j] > 0 ? 0 : 30 * error;
    climb(start);
  }

  void climb(const Values& start) {
    Summit at{evaluate(start, true), {}};
    if (at.score.value == -kInfinity) return;
    at.curvature = expected_information(at.score);
    double radius = kLargestRadius;
    for (int count = 0; count < kMostSteps && radius > 1e-9; ++count) {
      if (scale_together(at)) continue;
      const auto [step, gain] = bounded_step(at, radius);
      if (!(gain > kLastGain)) break;
      Values next = at.score.variances;
      double length = 0;
      for (Index j = 0; j < p_; ++j) {
        if (!is_seen(j)) continue;
        const double relative = step[j] / (next[j] + kOffset / at.score.b[j]);
        length = std::max(length, std::abs(std::log1p(relative)));
        next[j] += step[j];
      }
      if (leads_to_known_summit(next, at.score.value + gain)) return;
      const bool is_long = length > kShortStep;
      Score trial = evaluate(next, is_long);
      if (!is_long && trial.value > -kInfinity) update_curvature(at, step, trial);
      if (trial.value < at.score.value - kRounding * std::abs(at.score.value)) {
        if (gain < kLeftAtMaximum / 100) break;
        radius = length / 3;
        continue;
      }
      radius = std::min(2 * radius, kLargestRadius);
      if (is_long) at.curvature = expected_information(trial);
      at.score = std::move(trial);
    }
    summits_.push_back(std::move(at));
  }

  Values expected_information(const Score& score) const {
    Values curvature(p_ * p_);
    for (Index i = 0; i < p_; ++i) {
      for (Index j = 0; j < p_; ++j) {
        const double ratios = score.b[i] / score.a[i] * (score.b[j] / score.a[j]);
        curvature[i * p_ + j] =
            is_seen(i) && is_seen(j) ? score.information[i * p_ + j] * std::sqrt(ratios) : i == j;
      }
    }
    return curvature;
  }

  // Gives whether it moved.
  bool scale_together(Summit& at) {
    double found = 0, expected = 0;
    Values scaled = at.score.variances;
    for (Index j = 0; j < p_; ++j) {
      found += scaled[j] * at.score.a[j], expected += scaled[j] * at.score.b[j];
    }
    const double factor = found / expected;
    if (!(factor > 4 || factor < 0.25)) return false;
    for (double& variance : scaled) variance *= factor;
    Score trial = evaluate(scaled, true);
    if (!(trial.value > at.score.value)) return false;
    at.curvature = expected_information(trial);
    at.score = std::move(trial);
    return true;
  }

  // The step within the trust region that is best for the quadratic model, by coordinate ascent,
  // and the gain that the model promises.
  std::pair<Values, double> bounded_step(const Summit& at, double radius) const {
    Values step(p_), slopes(p_);
    for (Index j = 0; j < p_; ++j) slopes[j] = at.score.slope(j);
    const double up = std::expm1(radius), down = std::expm1(-radius);
    double gain = 0;
    for (int sweep = 0; sweep < 1000; ++sweep) {
      const double before = gain;
      for (Index j = 0; j < p_; ++j) {
        if (!is_seen(j)) continue;
        const double* column = &at.curvature[j * p_];
        const double variance = at.score.variances[j], size = variance + kOffset / at.score.b[j];
        const double wanted = step[j] + slopes[j] / column[j];
        const double next = std::max({std::min(wanted, up * size), down * size, -variance});
        const double change = next - std::exchange(step[j], next);
        gain += change * (slopes[j] - column[j] * change / 2);
        for (Index i = 0; i < p_; ++i) slopes[i] -= column[i] * change;
      }
      if (!(gain - before > 1e-7 * gain)) break;
    }
    return {std::move(step), gain};
  }

  // BFGS, with the decrease of the gradient over the step.
  void update_curvature(Summit& at, const Values& step, const Score& trial) const {
    Values change(p_), mapped(p_);
    double found = 0, expected = 0;
    for (Index i = 0; i < p_; ++i) {
      change[i] = at.score.slope(i) - trial.slope(i);
      for (Index j = 0; j < p_; ++j) mapped[i] += at.curvature[i * p_ + j] * step[j];
      found += change[i] * step[i], expected += mapped[i] * step[i];
    }
    if (!(found > 0.01 * expected && expected > 0)) return;
    for (Index i = 0; i < p_; ++i) {
      for (Index j = 0; j < p_; ++j) {
        at.curvature[i * p_ + j] +=
            change[i] * change[j] / found - mapped[i] * mapped[j] / expected;
      }
    }
  }

  // Whether the point is within half a standard error of one, and promises to be no higher.
  bool leads_to_known_summit(const Values& point, double promised) const {
    for (const auto& [score, curvature] : summits_) {
      double square = 0;
      for (Index i = 0; i < p_; ++i) {
        for (Index j = 0; j < p_; ++j) {
          if (!is_seen(i) || !is_seen(j)) continue;
          square += (point[i] - score.variances[i]) * curvature[i * p_ + j] *
                    (point[j] - score.variances[j]);
        }
      }
      if (square < 0.25 && promised < score.value + 0.1) return true;
    }
    return false;
  }

  // From the observed information, by central differences of the gradient.
  Values standard_errors(const Summit& top) {
    const Score& at = top.score;
    Values errors(p_, kInfinity);
    std::vector<Index> inner;
    for (Index j = 0; j < p_; ++j) {
      if (!is_seen(j)) continue;
      const double curvature = top.curvature[j * p_ + j], fall = -at.slope(j);
      if (at.variances[j] > 0) {
        inner.push_back(j);
      } else if (fall > kClearSlope * std::sqrt(curvature)) {
        errors[j] = 1 / (fall + std::sqrt(fall * fall + curvature));
      } else {
        return {};
      }
    }
    const Index size = inner.size();
    Values matrix(size * size);
    for (Index i = 0; i < size; ++i) {
      const Index j = inner[i];
      const double h = kDifference / std::sqrt(top.curvature[j * p_ + j]);
      Values above = at.variances, below = at.variances;
      above[j] += h, below[j] = std::max(below[j] - h, 0.0);
      const Score high = evaluate(above, false), low = evaluate(below, false);
      if (high.value == -kInfinity || low.value == -kInfinity) return {};
      for (Index k = 0; k < size; ++k) {
        matrix[i * size + k] = (low.slope(inner[k]) - high.slope(inner[k])) / (above[j] - below[j]);
      }
      for (Index k = 0; k < i; ++k) {
        const double scale = std::sqrt(matrix[i * size + i]) * std::sqrt(matrix[k * size + k]);
        if (!(std::abs(matrix[i * size + k] - matrix[k * size + i]) < kAsymmetry * scale))
          return {};
      }
    }
    if (!invert(matrix, size, kClearPivot)) return {};
    double left = 0;
    for (Index i = 0; i < size; ++i) {
      errors[inner[i]] = std::sqrt(matrix[i * size + i]);
      for (Index k = 0; k < size; ++k) {
        left += at.slope(inner[i]) * matrix[i * size + k] * at.slope(inner[k]) / 2;
      }
    }
    return left < kLeftAtMaximum ? errors : Values{};
  }

  VarianceLikelihood& likelihood_;
  const std::function<void(double)>& tick_;
  const Values neutral_;
  const Index p_;
  std::vector<Summit> summits_;
};

}  // namespace

VarianceFit fit_variances(VarianceLikelihood& likelihood, const std::function<void(double)>& tick) {
  return Search(likelihood, tick).run();
}

}  // namespace obsfilt::fitting
