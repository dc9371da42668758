// Over a step t, a held input adds H u, where H is the integral of exp(A s) B. The form of the
// noise is ours. Its mean over the step enters like a held input, as Hw / sqrt(t). What is left has
// the factor F = [M_1, M_2, ...] of the higher Legendre moments, and is independent of that mean.
// Over two steps, the sum of the two means is the new mean, and their difference joins the rest:
//
//   H(2 t) = T H + H,    F(2 t) = [F, T F, (T Hw - Hw) / sqrt(2 t)],    T = exp(A t).
//
// Only factors are formed, so singular noise stays singular in any units.
#include "sampling/sampler.hpp"

#include <cmath>

#include "dense/algebra.hpp"

namespace obsfilt {
namespace {

// For each state and noise of a part, the rounding in a row of its factor.
constexpr double kFactorRounding = 16 * kEpsilon;

// A factorization of the whole would leave rounding between parts that share no noise.
std::vector<UncoupledPart> noisy_parts(const Dense& a, const Dense& bw) {
  if (bw.empty()) return {};
  std::vector<UncoupledPart> parts = uncoupled_parts(paths(a) * abs(bw));
  std::erase_if(parts, [](const auto& part) { return part.rows.empty() || part.columns.empty(); });
  return parts;
}

Indices noises_of(const std::vector<UncoupledPart>& parts) {
  Indices noises;
  for (const auto& part : parts) {
    noises.insert(noises.end(), part.columns.begin(), part.columns.end());
  }
  return noises;
}

// The indices increase, so as many as there are rows or columns are all of them.
Dense restricted(const Dense& m, const Indices& rows, const Indices& columns) {
  const Dense some = Index(columns.size()) == m.cols() ? m : take_cols(m, columns);
  return Index(rows.size()) == m.rows() ? some : take_rows(some, rows);
}

// For each part, its own rows and columns of [M_1, M_2, ...], compressed.
std::vector<Dense> first_factors(const Dense& moments, const std::vector<UncoupledPart>& parts) {
  const Index noises = noises_of(parts).size();
  std::vector<Dense> factors;
  Span own;
  for (const auto& part : parts) {
    own = own.next(part.columns.size());
    Indices columns;
    for (Index start = 0; start + noises < moments.cols(); start += noises) {
      for (Index j = own.start; j < own.end(); ++j) columns.push_back(start + j);
    }
    factors.push_back(compress_factor(restricted(moments.beyond(noises), part.rows, columns)));
  }
  return factors;
}

// The factor without the directions that are rounding beside each state's whole noise.
Dense with_fewest_columns(const Dense& factor, const Dense& by_mean) {
  const Dense sizes = positive_or(maximum(row_largest(factor), row_largest(by_mean)), 1);
  const double rounding = kFactorRounding * (by_mean.rows() + by_mean.cols());
  const Dense scaled = factor / sizes;
  const SingularValues parts = svd_without_u(scaled);
  Index rank = 0;
  while (rank < parts.values.rows() && parts.values[rank] > rounding) ++rank;
  const Dense fewest = scaled * parts.v.left(rank), left = row_largest(fewest);
  // The mean of its noise may fix a state, whose row is then zero but for rounding.
  for (Index i = 0; i < fewest.rows(); ++i) {
    if (left[i] <= rounding) fewest.row(i).fill(0);
  }
  return fewest % sizes;
}

Dense side_by_side(const std::vector<Dense>& factors, const std::vector<UncoupledPart>& parts,
                   Index states) {
  Index width = 0;
  for (const Dense& factor : factors) width += factor.cols();
  const Dense whole = zeros(states, width);
  Index column = 0;
  for (std::size_t k = 0; k < parts.size(); ++k) {
    for (Index j = 0; j < factors[k].cols(); ++j, ++column) {
      for (Index i = 0; i < factors[k].rows(); ++i) {
        whole(parts[k].rows[i], column) = factors[k](i, j);
      }
    }
  }
  return whole;
}

}  // namespace

Sampler::Sampler(const Dense& a, const Dense& b, const Dense& bw)
    : a_(a.copy()),
      inputs_(hstack({b, bw})),
      noises_{b.cols(), bw.cols()},
      series_(a_),
      parts_(noisy_parts(a_, bw)),
      response_(take_cols(bw, noises_of(parts_))) {}

Interval Sampler::over(double h, NoiseColumns columns) {
  const ShortStep step = series_.short_step(h);
  Transition transition = series_.transition(step);
  const Dense held = series_.integral(step) * inputs_;
  std::vector<Dense> factors = first_factors(response_.moments(series_, step), parts_);
  for (int k = 0; k < step.doublings; ++k, transition.square()) {
    const Dense earlier = transition.matrix() * held;
    const Dense difference =
        (earlier.cols(noises_) - held.cols(noises_)) / std::sqrt(std::ldexp(step.length, k + 1));
    for (std::size_t p = 0; p < parts_.size(); ++p) {
      const auto& [states, noises] = parts_[p];
      const Dense carried = restricted(transition.matrix(), states, states) * factors[p];
      factors[p] =
          compress_factor(hstack({factors[p], carried, restricted(difference, states, noises)}));
    }
    held.add(earlier);
  }
  const Dense by_mean = held.cols(noises_) / (h > 0 ? std::sqrt(h) : 1);
  require_no_overflow(a_, {transition.matrix(), held, by_mean});
  for (std::size_t p = 0; p < parts_.size(); ++p) {
    require_no_overflow(a_, {factors[p]});
    if (columns == NoiseColumns::kAny) continue;
    const auto& [states, noises] = parts_[p];
    factors[p] = with_fewest_columns(factors[p], restricted(by_mean, states, noises));
  }
  return {transition.matrix(), held.left(noises_.start), by_mean,
          side_by_side(factors, parts_, a_.rows())};
}

}  // namespace obsfilt
