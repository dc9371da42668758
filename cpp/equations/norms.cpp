// For G(s) = c inv(s I - a) b + d, the squared H2 norm is the energy of the impulse response,
// trace(c p c' + d d'), where p solves the Lyapunov equation for a and b b'.
//
// The H-infinity norm is found by the level-set method, known as Bruinsma and Steinbuch's. Writing
// G u = gamma v and G* v = gamma u in states shows that gamma is a singular value of G(i w) just if
// i w is an eigenvalue of the Hamiltonian matrix
//
//   [  a              0  ]   [  b            ]
//   [ -c' c / gamma  -a' ] + [ -c' d / gamma ] inv(gamma I - d' d / gamma) [ d' c / gamma   b' ].
//
// The gains between those frequencies give the next gamma. Each peak is first climbed with cheap
// evaluations, so one eigenvalue problem, which finds no more, is often enough. Where the poles
// are of like size, that problem is halved by squaring the matrix.
#include "equations/norms.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <optional>
#include <utility>
#include <vector>

#include "dense/decompositions.hpp"
#include "equations/squared_hamiltonian.hpp"
#include "equations/triangular_system.hpp"
#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/powers_of_two.hpp"
#include "scaling/states.hpp"

namespace obsfilt {
namespace {

constexpr double kPi = std::numbers::pi;
constexpr int kMostGammas = 60;
constexpr int kMostClimbingSteps = 40;
// Poles spread over a wider range than this are not all resolved by one eigenvalue problem.
constexpr double kWideSpread = 1e5;
// The share of the tolerance that the rounding of a squared Hamiltonian matrix may take.
constexpr double kSquaringShare = 0.1;
// Below this order the halved problem is no faster.
constexpr Index kLeastStatesToSquare = 6;

// The continuous system with the gains of a discrete one, at tan(frequency / 2).
System cayley_transform(const System& system) {
  const Index n = system.a.rows();
  const Matrix identity = Matrix::Identity(n, n);
  const Lu sum(system.a + identity);
  const Matrix b = sum.solve(system.b);
  const Matrix c = sum.solve(system.c.transpose(), Op::kTransposed).transpose();
  return {sum.solve(system.a - identity), 2 * b, c, system.d - times(system.c, b), false};
}

// The system with the frequency axis reversed: G(1 / s), or G(-z).
System reversed(const System& system) {
  if (system.discrete) return {-system.a, system.b, -system.c, system.d, true};
  const Index n = system.a.rows();
  const Lu a(system.a);
  const Matrix b = a.solve(system.b);
  const Matrix c = a.solve(system.c.transpose(), Op::kTransposed).transpose();
  return {a.solve(Matrix::Identity(n, n)), b, -c, system.d - times(system.c, b), false};
}

// Of a continuous system, for a gamma above the gain of d.
Matrix hamiltonian(const System& system, double gamma) {
  const Index n = system.a.rows(), m = system.b.cols();
  const double b_size = largest_entry(system.b), c_size = largest_entry(system.c);
  const double share = b_size > 0 && c_size > 0 ? std::sqrt(c_size) / std::sqrt(b_size) : 1;
  const Matrix b = system.b * (share / std::sqrt(gamma));
  const Matrix c = system.c / (share * std::sqrt(gamma)), d = system.d / gamma;
  const Matrix cross = transpose_times(d, c);
  Matrix left(2 * n, m), right(m, 2 * n);
  left << b, -cross.transpose();
  right << cross, b.transpose();
  if (!d.isZero(0)) right = Lu(Matrix::Identity(m, m) - transpose_times(d, d)).solve(right);
  Matrix h = times(left, right);
  h.topLeftCorner(n, n) += system.a;
  h.bottomLeftCorner(n, n) -= transpose_times(c, c);
  h.bottomRightCorner(n, n) -= system.a.transpose();
  return h;
}

// An eigenvalue off the axis has a mirror image among the others, which needs no threshold on the
// real part. Where rounding blurs the picture this errs towards too many, which is harmless.
std::vector<double> imaginary_eigenvalues(Matrix hamiltonian) {
  const double scale = normalizer(largest_entry(hamiltonian.diagonal()));
  hamiltonian *= scale;
  const ComplexVector values = eigenvalues(std::move(hamiltonian));
  std::vector<double> frequencies;
  for (const Complex value : values) {
    if (value.imag() <= 0) continue;
    const double mismatch = (values.array() + std::conj(value)).abs2().minCoeff();
    if (mismatch >= tolerances::kMirrorMismatch * value.real() * value.real())
      frequencies.push_back(value.imag() / scale);
  }
  return frequencies;
}

// The same from their squares, for a matrix whose rows and columns have lengths up to 1.
std::vector<double> imaginary_eigenvalues_by_squaring(const Matrix& hamiltonian) {
  std::vector<double> frequencies;
  for (const Complex square : squared_eigenvalues(hamiltonian)) {
    if (square.real() < 0 && std::abs(square.imag()) <= tolerances::kNearlyReal)
      frequencies.push_back(std::sqrt(-square.real()));
  }
  return frequencies;
}

class PeakSearch {
 public:
  PeakSearch(const System& system, TriangularSystem& form, double tolerance)
      : system_(system), form_(form), tolerance_(tolerance) {}

  Peak run() {
    for (const bool at_zero : {true, false}) {
      end_gains_[at_zero] = probe(at_zero ? 0 : top());
    }
    if (system_.a.size() == 0 || system_.d.size() == 0) return best_;
    measure_poles();
    probe_resonances();
    // Only the zero system has no gain at all at an arbitrary frequency.
    if (best_.gain == 0) return best_;
    for (int round = 0; round < kMostGammas; ++round) {
      const double gamma = best_.gain * (1 + tolerance_);
      probe_between(crossings(gamma));
      if (best_.gain <= gamma) return best_;
    }
    throw AccuracyError("the H-infinity norm did not converge");
  }

 private:
  double top() const { return system_.discrete ? kPi : kInfinity; }

  double probe(double frequency) {
    const double gain = form_.gain(frequency);
    if (gain > best_.gain) best_ = {gain, frequency};
    return gain;
  }

  void measure_poles() {
    for (Complex pole : form_.poles()) {
      if (system_.discrete) pole = (pole - 1.0) / (pole + 1.0);
      slowest_ = std::min(slowest_, std::abs(pole));
      fastest_ = std::max(fastest_, std::abs(pole));
      least_damping_ = std::min(least_damping_, std::abs(pole.real()) / std::abs(pole));
    }
  }

  double from_continuous(double frequency) const {
    return system_.discrete ? 2 * std::atan(frequency) : frequency;
  }

  // Tries the most prominent poles: as many as cost a fraction of an eigenvalue problem.
  void probe_resonances() {
    const double n = system_.a.rows(), m = system_.b.cols(), p = system_.c.rows();
    const double few = std::min(m, p), cost = n * n * few + 2 * n * m * p + 4 * few * m * p;
    std::vector<std::pair<double, Index>> ranked;
    for (Index k = 0; k < n; ++k) {
      if (form_.poles()[k].imag() > 0) ranked.emplace_back(-form_.prominence(k), k);
    }
    std::sort(ranked.begin(), ranked.end());
    ranked.resize(std::min<double>(ranked.size(), 3 + 4 * n * n * n / cost));

    const double middle = 1.1 * std::sqrt(slowest_) * std::sqrt(fastest_);
    double low = from_continuous(middle / 4), high = from_continuous(middle * 4);
    probe(from_continuous(middle));
    for (const auto& [prominence, k] : ranked) {
      const Complex pole = form_.poles()[k];
      const double frequency = form_.frequency_of(pole), before = best_.gain;
      if (probe(frequency) <= before) continue;
      low = std::max(0.0, frequency - 2 * form_.margin(pole));
      high = std::min(top(), frequency + 2 * form_.margin(pole));
    }
    climb(low, high);
  }

  // The Hamiltonian resolves frequencies poorly if they are far below the fastest pole, or if the
  // gamma is close to the gain at the top frequency. Reversing the axis mends either.
  std::vector<double> crossings(double gamma) {
    const bool wide = fastest_ > kWideSpread * slowest_;
    const bool reverse = end_gains_[false] > std::max(0.99 * gamma, end_gains_[true]);
    std::vector<double> found;
    for (const bool backwards : {false, true}) {
      if (!wide && backwards != reverse) continue;
      add_crossings(gamma, backwards, found);
      // With gamma just above the end's gain, higher ones catch what rounding may hide.
      const double sensitivity = std::min(fastest_ / slowest_, kWideSpread) / least_damping_;
      double gap = std::max(1 - end_gains_[backwards] / gamma, kEpsilon);
      while (gap < 1e-4 && kEpsilon * sensitivity > 1e-5 * gap) {
        gap *= 300;
        add_crossings(gamma * (1 + gap), backwards, found);
      }
    }
    return found;
  }

  void add_crossings(double gamma, bool backwards, std::vector<double>& found) {
    std::optional<System>& view = views_[backwards];
    if (!view) {
      view = backwards ? reversed(system_) : system_;
      if (view->discrete) view = cayley_transform(*view);
    }
    for (const double frequency : axis_frequencies(hamiltonian(*view, gamma), backwards)) {
      found.push_back(from_continuous(backwards ? 1 / frequency : frequency));
    }
  }

  // An error e in the square of an eigenvalue moves the level by e over the product of a pole's
  // modulus and its margin.
  std::vector<double> axis_frequencies(Matrix h, bool backwards) const {
    const Index n = system_.a.rows();
    // The rows of a Hamiltonian matrix have the lengths of its columns.
    double size = 0;
    for (Index j = 0; j < 2 * n; ++j) size = std::max(size, h.col(j).norm());
    const double spread = size / (backwards ? 1 / fastest_ : slowest_);
    const double error = kEpsilon * std::sqrt(n) * spread * spread / least_damping_;
    if (n < kLeastStatesToSquare || !(error > 0 && error <= kSquaringShare * tolerance_) ||
        !h.allFinite()) {
      return imaginary_eigenvalues(std::move(h));
    }
    h /= size;
    std::vector<double> frequencies = imaginary_eigenvalues_by_squaring(h);
    for (double& frequency : frequencies) frequency *= size;
    return frequencies;
  }

  void probe_between(std::vector<double> crossings) {
    if (crossings.empty()) return;
    std::sort(crossings.begin(), crossings.end());
    // Rounding may have lost a crossing that is very near an end.
    crossings.insert(crossings.begin(), crossings.front() / 4);
    const double last = crossings.back();
    crossings.push_back(system_.discrete ? kPi - (kPi - last) / 4 : 4 * last);
    double low = 0, high = 0;
    for (std::size_t k = 0; k + 1 < crossings.size(); ++k) {
      const double before = best_.gain;
      if (probe(std::sqrt(crossings[k]) * std::sqrt(crossings[k + 1])) <= before) continue;
      low = crossings[k];
      high = crossings[k + 1];
    }
    climb(low, high);
  }

  // Brent's search for the top of the best peak so far, if that lies between `low` and `high`.
  void climb(double low, double high) {
    if (!(low < best_.frequency && best_.frequency < high)) return;
    constexpr double kGolden = 0.381966;
    const double resolution =
        std::max(0.03 * std::sqrt(tolerance_) * std::min(high - low, best_.frequency),
                 2 * kEpsilon * best_.frequency);
    Peak second = best_, third = best_;
    double step = 0, earlier_step = 0;
    for (int count = 0; count < kMostClimbingSteps && high - low > 4 * resolution; ++count) {
      const Peak first = best_;
      const double x = first.frequency;
      const double to_second = second.frequency - x, to_third = third.frequency - x;
      const double r = to_second * (1 - third.gain / first.gain);
      const double q = to_third * (1 - second.gain / first.gain);
      const double vertex = r == q ? kInfinity : (to_third * q - to_second * r) / (2 * (q - r));
      if (std::abs(vertex) < std::abs(earlier_step) / 2 && low < x + vertex && x + vertex < high) {
        if (std::abs(vertex) < resolution) return;
        earlier_step = std::exchange(step, vertex);
      } else {
        earlier_step = (high - x > x - low ? high : low) - x;
        step = kGolden * earlier_step;
      }
      const Peak trial{probe(x + step), x + step};
      if (trial.gain > first.gain) {
        (step > 0 ? low : high) = x;
        third = std::exchange(second, first);
      } else {
        (step > 0 ? high : low) = trial.frequency;
        if (trial.gain >= second.gain || to_second == 0) {
          third = std::exchange(second, trial);
        } else if (trial.gain >= third.gain || to_third == 0 || to_third == to_second) {
          third = trial;
        }
      }
      if (count >= 2 && third.gain > best_.gain * (1 - tolerance_ / 100)) return;
    }
  }

  const System& system_;
  TriangularSystem& form_;
  const double tolerance_;
  Peak best_{0, 0};
  // Both are indexed by whether the frequency axis is reversed.
  double end_gains_[2] = {};
  std::optional<System> views_[2];
  // Of the poles, mapped to continuous time.
  double slowest_ = kInfinity, fastest_ = 0, least_damping_ = 1;
};

}  // namespace

double h2_norm(const System& system) {
  if (!system.discrete && !system.d.isZero(0)) return kInfinity;
  const TriangularSystem form(rescaled(system, state_scales(system)));
  if (!form.stable()) return kInfinity;
  const double scale = normalizer(largest_entry(system.d));
  const double norm = std::hypot(form.impulse_energy_root(), (scale * system.d).norm() / scale);
  if (!std::isfinite(norm)) throw AccuracyError("the H2 norm overflowed; rescale the system");
  return norm;
}

Peak peak_gain(const System& system, double tolerance) {
  const System balanced = rescaled(system, state_scales(system));
  TriangularSystem form(balanced);
  if (!form.stable()) return {kInfinity, std::nan("")};
  return PeakSearch(balanced, form, tolerance).run();
}

}  // namespace obsfilt
