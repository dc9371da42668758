#include "gains/smoother_gain.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "equations/rounding.hpp"
#include "equations/triangular_system.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/powers_of_two.hpp"
#include "scaling/states.hpp"

namespace obsfilt {
namespace {

constexpr int kMostSquarings = 14;
// A pole from the powers of a matrix is taken if its residual is below this share of its margin.
// Any frequency gives a valid bound, so this decides only how close the bound is.
constexpr double kPoleResidual = 1e-3;

// The pole of the line or plane that v and a v span, if that is invariant.
std::optional<Complex> pole_along(const Matrix& a, const Vector& v) {
  Vector next = times(a, v);
  const double first = v.dot(next);
  next -= first * v;
  const double length = next.norm();
  if (length <= kPoleResidual * (1 - std::abs(first))) return first;
  next /= length;
  const Vector last = times(a, next);
  const double above = v.dot(last), second = next.dot(last), mean = (first + second) / 2;
  const Complex offset = std::sqrt(Complex((mean - first) * (mean - first) + above * length));
  const Complex pole = mean < 0 ? mean - offset : mean + offset;
  const double residual = (last - above * v - second * next).norm();
  if (residual <= kPoleResidual * (1 - std::abs(pole))) return pole;
  return std::nullopt;
}

// The columns of a high power of a discrete matrix lie along its slowest mode.
std::optional<Complex> dominant_pole(const Matrix& a) {
  Matrix power = a;
  for (int step = 0; step < kMostSquarings; ++step) {
    poll_interrupt();
    power = times(power, power);
    power *= normalizer(largest_entry(power));
    if (step < kMostSquarings / 2) continue;
    Index state = 0;
    power.diagonal().cwiseAbs().maxCoeff(&state);
    const double length = power.col(state).norm();
    if (const auto pole = pole_along(a, power.col(state) / length)) return pole;
  }
  return std::nullopt;
}

// The transposed transfer matrix at one point.
ComplexMatrix transposed_response(const System& system, Complex point) {
  static const lapack::Routine zgesv("zgesv"), zgemm("zgemm");
  const int n = system.a.rows(), m = system.b.cols(), p = system.c.rows();
  ComplexMatrix shifted = (-system.a).cast<Complex>(), states = system.b.cast<Complex>();
  shifted.diagonal().array() += point;
  std::vector<int> pivots(n);
  int info = 0;
  zgesv(&n, &m, shifted.data(), &n, pivots.data(), states.data(), &n, &info);
  if (info != 0) return ComplexMatrix::Zero(m, p);
  const ComplexMatrix c = system.c.cast<Complex>();
  ComplexMatrix response = system.d.transpose().cast<Complex>();
  const Complex one = 1;
  zgemm("T", "T", &m, &p, &n, &one, states.data(), &n, c.data(), &p, &one, response.data(), &m);
  return response;
}

}  // namespace

Complex slowest_pole(Time time, const Matrix& a) {
  if (time == Time::kDiscrete) {
    if (const auto pole = dominant_pole(a)) return *pole;
  }
  const ComplexVector poles = eigenvalues(a);
  return *std::min_element(poles.begin(), poles.end(), [&](Complex x, Complex y) {
    return stability_margin(time, x) < stability_margin(time, y);
  });
}

double smoother_gain(const System& system, Index sensors, Complex pole) {
  if (system.d.size() == 0) return 0;
  const Index outputs = system.c.rows(), estimated = outputs - sensors;
  const Complex point = system.discrete ? std::polar(1.0, std::arg(pole)) : Complex(0, pole.imag());
  ComplexMatrix signals = transposed_response(rescaled(system, state_scales(system)), point);
  const double whole = signals.rightCols(estimated).norm();
  // By Gram and Schmidt.
  for (Index k = 0; k < sensors; ++k) {
    const double size = signals.col(k).norm();
    if (!(size > 0)) return 0;
    signals.col(k) *= 1 / size;
    for (Index later = k + 1; later < outputs; ++later) {
      auto signal = signals.col(later);
      const double least = later < sensors ? tolerances::kLeastRemainder * signal.norm() : 0;
      signal -= signals.col(k).dot(signal) * signals.col(k);
      if (later < sensors && signal.norm() < least) return 0;
    }
  }
  const double gain = largest_singular_value(signals.rightCols(estimated));
  return gain > tolerances::kLeastRemainder * whole ? gain : 0;
}

}  // namespace obsfilt
