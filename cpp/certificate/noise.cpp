#include "certificate/noise.hpp"

#include <cmath>

#include "dense/graphs.hpp"
#include "equations/measures.hpp"
#include "runtime/parallel.hpp"
#include "structure/descriptor.hpp"
#include "structure/spectrum.hpp"

namespace obsfilt::certificate {
namespace {

constexpr int kMostDoublings = 64;
constexpr double kDiverged = 1e50;
constexpr Index kLargeOrder = 300;

bool keeps_digits(const Dense& variances, const Dense& term_sizes) {
  return is_within(term_sizes % term_sizes * tolerances::kWorstCancellation, variances);
}

// Whether each variance meets its own equation, which a solution good in norm need not. A
// smoother's output is a register, so its terms may also cancel on their way into a state.
bool holds_for_each_state(const Dense& p, const Dense& deviations, const DenseSystem& s) {
  const Dense driven = row_sums(s.b % s.b), inflow = abs(s.a) * deviations;
  const Dense missed =
      s.discrete ? row_sums(s.a * p % s.a) - p.diagonal() : row_sums(s.a % p) * 2.0;
  const Dense terms = s.discrete ? inflow % inflow : inflow % deviations * 2.0;
  return is_within(missed + driven, (terms + driven) * tolerances::kVarianceResidual) &&
         (!s.discrete || keeps_digits(p.diagonal(), inflow));
}

// Powers of two near each state's deviation, so that rounding is relative to that. A state in which
// large terms cancel gets the size of those terms, which keeps A of its own size.
Dense own_scales(const Dense& a, const Dense& deviations, bool discrete) {
  const double speed = discrete ? 1 : spectral_radius(a);
  return powers_of_two_above(maximum(deviations, abs(a) * deviations / speed));
}

// F with F F' the state's covariance, by doubling on the factor itself, in Schur form. Cancellation
// in C F then costs half the digits that it would in C F F' C'.
Dense gramian_factor(const Dense& given, const Dense& b, const Dense& scales, bool discrete) {
  if (b.empty()) return b;
  // Finely sampled dynamics are a small part of A, which the identity would swamp.
  const Spectrum spectrum(shifted(given % scales.t() / scales, discrete ? -1 : 0));
  Dense a = shifted(spectrum.form, discrete ? 1 : 0), factor = spectrum.basis.t() * (b / scales);
  if (!discrete) {
    double slowest = kInfinity, fastest = 0;
    for (const Complex mode : spectrum.modes) {
      slowest = std::min(slowest, std::abs(mode));
      fastest = std::max(fastest, std::abs(mode));
    }
    const double shift = std::sqrt(slowest * fastest);
    const Dense solved = solve(shifted(-a, shift), hstack({shifted(a, shift), factor}));
    factor = solved.beyond(a.cols()) * std::sqrt(2 * shift);
    a = solved.left(a.cols());
  }
  for (int count = 0; count < kMostDoublings && largest(a) < kDiverged; ++count) {
    if (largest(a) <= kEpsilon) return spectrum.basis * factor % scales;
    poll_interrupt();
    factor = hstack({factor, a * factor});
    if (factor.cols() > a.rows()) factor = compress_factor(factor);
    a = a * a;
  }
  throw AccuracyError("the error's covariance does not settle: a pole is too near the boundary");
}

Dense state_part(const DenseSystem& s, bool minimal) {
  const std::optional<Dense> p = gramian(s.a, s.b, s.discrete);
  const Dense deviations = p ? sqrt(abs(p->diagonal())) : filled(s.a.rows(), 1, 1);
  // Only the error's own coordinates, or sheer size, are reason to give up the factor's accuracy.
  if (p && (minimal || s.a.rows() > kLargeOrder)) {
    const Dense quick = s.c * *p * s.c.t();
    if (keeps_digits(quick.diagonal(), abs(s.c) * deviations) &&
        holds_for_each_state(*p, deviations, s)) {
      return quick;
    }
  }
  const Indices moved = indices_where(reached_from(s.a, nonzero_rows(s.b)));
  const Dense a = take_rows(take_cols(s.a, moved), moved);
  const Dense scales = own_scales(a, take_rows(deviations, moved), s.discrete);
  const Dense factor =
      take_cols(s.c, moved) * gramian_factor(a, take_rows(s.b, moved), scales, s.discrete);
  return factor * factor.t();
}

}  // namespace

std::optional<DenseSystem> noise_response(const ErrorDynamics& whole) {
  if (!whole.bounded) return std::nullopt;
  const ErrorDynamics& error = whole.under_noise ? *whole.under_noise : whole;
  const Span w = error.inputs.w;
  DenseSystem s{error.a, error.b.cols(w), error.c, error.d.cols(w), error.discrete};
  if (s.discrete) return s;
  for (std::size_t lead = 0; lead < error.preload.size(); ++lead) {
    if (!is_within(s.d, error.rounding)) return std::nullopt;  // It holds a derivative of w.
    s.d = s.c * s.b / error.rate;
    s.c = s.c + s.c * s.a / error.rate;
  }
  s.d = s.d.copy();
  for (Index i = 0; i < s.d.rows(); ++i) {
    if (is_within(s.d.row(i), error.rounding.row(i))) s.d.row(i).fill(0);
  }
  return s;
}

Dense output_covariance(const DenseSystem& s, bool minimal) {
  require_finite({s.a, s.b, s.c, s.d});
  const Dense direct = s.d * s.d.t();
  if (s.discrete) return symmetrized(state_part(s, minimal) + direct);
  const Dense covariance = symmetrized(state_part(s, minimal));
  for (Index j = 0; j < direct.cols(); ++j) {
    for (Index i = 0; i < direct.rows(); ++i) {
      if (direct(i, j) != 0) covariance(i, j) = std::copysign(kInfinity, direct(i, j));
    }
  }
  return covariance;
}

}  // namespace obsfilt::certificate
