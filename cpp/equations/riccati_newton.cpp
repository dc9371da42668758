#include "equations/riccati_newton.hpp"

#include <algorithm>
#include <optional>
#include <utility>

#include "dense/extended.hpp"
#include "equations/lyapunov_operator.hpp"
#include "equations/rounding.hpp"
#include "runtime/errors.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt {
namespace {

constexpr int kMostNewtonSteps = 60;
constexpr int kMostStalls = 3;

class Newton {
 public:
  Newton(const BalancedRiccati& equation, Matrix start)
      : equation_(equation), p_(equation.problem()), x_(std::move(start)) {}

  Verdict run() {
    Change previous{kInfinity, kInfinity};
    double drift_since_factoring = kInfinity;
    for (int step = 0, stalls = 0; step < kMostNewtonSteps && stalls < kMostStalls; ++step) {
      poll_interrupt();
      if (!find_gain()) return {{Outcome::kSingularWeight}};
      find_residual();
      if (drift_since_factoring > tolerances::kDriftToRefactor) {
        if (auto failure = factor_closed_loop()) return *failure;
        drift_since_factoring = 0;
      }
      const Matrix explicit_correction = lyapunov_->solve(residual_);
      const Matrix correction = equation_.from_explicit(explicit_correction);
      x_ += correction;
      const Change change =
          measure_change(correction, x_.high, cancelled_sizes(), equation_.units());
      const double moved = drift(explicit_correction);
      if (!(std::isfinite(moved) && change.overall < kInfinity)) return {};
      drift_since_factoring += moved;
      if (moved <= tolerances::kLargestDrift) {
        const bool stalled = !(change.entrywise < previous.entrywise / 2);
        if (change.entrywise <= tolerances::kSettledChange && moved <= tolerances::kDriftToRefactor)
          return conclude();
        if (stalled && change.overall <= tolerances::kWorstError) return conclude();
        stalls += stalled && !(change.overall < previous.overall / 2);
      } else if (nearly_solves_ && rounding_decides()) {
        return {slowest_modes(), true};
      }
      previous = moved <= tolerances::kLargestDrift ? change : Change{kInfinity, kInfinity};
    }
    return {};
  }

 private:
  bool discrete() const { return p_.time == Time::kDiscrete; }

  // False if the matrix to be inverted is singular.
  bool find_gain() {
    const Extended bx = Extended(p_.b.transpose()) * x_;
    Extended weight = p_.r, cross = Matrix(p_.s.transpose());
    Matrix sizes = p_.r.cwiseAbs();
    if (discrete()) {
      weight += bx * p_.b;
      cross += bx * p_.a;
      sizes += times(bx.high.cwiseAbs(), p_.b.cwiseAbs());
      for (Index j = 0; j < sizes.rows(); ++j) {
        // A weight that only the noise in x keeps from zero is zero.
        if (p_.r(j, j) != 0) continue;
        sizes(j, j) += tolerances::kWeightNoise * x_.high.lpNorm<Eigen::Infinity>() *
                       p_.b.col(j).squaredNorm();
      }
    } else {
      cross += equation_.has_descriptor() ? bx * p_.e : bx;
    }
    const Lu factors(weight.high);
    inverse_weight_ = factors.solve(Matrix::Identity(sizes.rows(), sizes.rows()));
    if (is_singular(inverse_weight_, sizes)) return false;
    gain_ = factors.solve(cross.high);
    cross -= weight * gain_;
    gain_ += factors.solve(cross.high);
    return true;
  }

  // In the form with the closed loop, to which an error in the gain adds only its square.
  void find_residual() {
    Extended closed = p_.a;
    closed -= Extended(p_.b) * gain_;
    Extended sum = x_ * closed;
    if (discrete()) {
      sum = closed.transposed() * sum;
    } else if (equation_.has_descriptor()) {
      sum = Extended(p_.e.transpose()) * sum;
    }
    closed_ = std::move(closed.high);
    const Vector terms = sum.high.diagonal().cwiseAbs();
    if (!discrete()) {
      sum += sum.transposed();
    } else if (equation_.has_descriptor()) {
      sum -= Extended(p_.e.transpose()) * (x_ * p_.e);
    } else {
      sum -= x_;
    }
    // The symmetric part of k' (r k - 2 s') is what the inputs add.
    const Extended cost = [&] {
      Extended half = Extended(0.5 * p_.r) * gain_;
      return Extended(gain_.transpose()) * (half -= Matrix(p_.s.transpose()));
    }();
    sum += cost;
    sum += cost.transposed();
    residual_ = std::move((sum += p_.q).high);
    symmetrize(residual_);
    source_ = p_.q.diagonal().cwiseAbs() + cost.high.diagonal().cwiseAbs();
    const Vector bars = tolerances::kDataRounding * (terms + source_);
    nearly_solves_ =
        residual_.lpNorm<Eigen::Infinity>() <= tolerances::kNearlySolved * bars.maxCoeff() &&
        (residual_.diagonal().array().abs() <= tolerances::kNearlySolved * bars.array()).all();
  }

  // Gives a verdict if Newton's method cannot go on from this closed loop.
  std::optional<Verdict> factor_closed_loop() {
    lyapunov_.emplace(p_.time, equation_.divide(std::move(closed_)).transpose(), source_);
    Matrix sizes = p_.a.cwiseAbs() + times(p_.b.cwiseAbs(), gain_.cwiseAbs());
    const ComplexVector mirrored =
        lyapunov_->mirrored_modes(equation_.divide_sizes(std::move(sizes)).transpose());
    const double margin = lyapunov_->least_margin(), resolution = lyapunov_->resolution();
    if (mirrored.size() > 0) {
      // Any solution's closed loop has only modes of the pencil, so one on the boundary settles it.
      RiccatiSolution blamed = blame(mirrored);
      const bool final = nearly_solves_ && blamed.modes.size() > 0;
      return Verdict{std::move(blamed), final};
    }
    if (margin < -resolution) return Verdict{};
    if (margin <= resolution) return Verdict{slowest_modes(), nearly_solves_};
    const Matrix b = equation_.divide(p_.b);
    leverage_ = lyapunov_->solve(times_transpose(times(b, inverse_weight_), b), Op::kTransposed);
    return std::nullopt;
  }

  // About the spectral radius of the change times the closed loop's controllability Gramian.
  double drift(const Matrix& change) const {
    const Matrix product = times(change, leverage_);
    return std::sqrt(std::abs(product.cwiseProduct(product.transpose()).sum()));
  }

  // Whether the rounding in q could take the closed loop to the boundary. This tells a slow mode
  // that q weighs, however lightly, from one that only its rounding errors weigh.
  bool rounding_decides() const {
    const Vector rounding = tolerances::kDataRounding * p_.q.diagonal().cwiseAbs();
    return !(drift(lyapunov_->solve(rounding.asDiagonal())) < 0.25);
  }

  // Where s cancels q, x may be zero, and its error counts against a small part of q.
  Vector cancelled_sizes() const {
    const double rate = discrete() ? 1 : lyapunov_->resolution() / kEpsilon;
    Vector sizes(p_.q.rows());
    for (Index i = 0; i < sizes.size(); ++i) {
      sizes[i] = std::min(std::abs(p_.s.row(i).dot(gain_.col(i))), std::abs(p_.q(i, i)));
    }
    return tolerances::kCancelledShare / rate * sizes;
  }

  RiccatiSolution blame(const ComplexVector& suspects) const {
    ComplexVector points(suspects.size());
    Index count = 0;
    for (const Complex mode : suspects) {
      if (std::abs(stability_margin(p_.time, mode)) >
          tolerances::kNearBoundary * lyapunov_->resolution())
        continue;
      points[count++] = nearest_boundary_point(p_.time, mode);
    }
    if (count == 0) return {};
    return {Outcome::kBoundaryModes, {}, {}, points.head(count)};
  }

  RiccatiSolution slowest_modes() const {
    const auto& modes = lyapunov_->modes();
    const Complex slowest =
        *std::min_element(modes.begin(), modes.end(), [&](Complex a, Complex b) {
          return stability_margin(p_.time, a) < stability_margin(p_.time, b);
        });
    const Complex point = nearest_boundary_point(p_.time, slowest);
    return {Outcome::kBoundaryModes, {}, {}, ComplexVector::Constant(1, point)};
  }

  Verdict conclude() {
    if (rounding_decides()) return {slowest_modes(), true};
    if (!find_gain()) return {{Outcome::kSingularWeight}, true};
    return {{Outcome::kSolved, std::move(x_.high), std::move(gain_)}, true};
  }

  const BalancedRiccati& equation_;
  const RiccatiProblem& p_;
  // With the extra digits, the gain is accurate even where it is a small difference of x's entries.
  Extended x_;
  Matrix gain_, inverse_weight_, closed_, residual_, leverage_;
  // The sizes of the diagonal of what drives x through the closed loop.
  Vector source_;
  // Whether x solves an equation whose q is near this one's.
  bool nearly_solves_ = false;
  std::optional<LyapunovOperator> lyapunov_;
};

}  // namespace

Verdict refine_riccati(const BalancedRiccati& equation, Matrix start) {
  if (start.size() == 0 || !start.allFinite()) return {};
  try {
    return Newton(equation, std::move(start)).run();
  } catch (const AccuracyError&) {
    return {};
  }
}

}  // namespace obsfilt
