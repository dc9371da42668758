// A continuous plant is sampled by `Sampler`. Its T and H are entire functions of the length h, and
// the triangular F with a positive diagonal is analytic for h > 0. So within a narrow band of
// lengths a short Chebyshev series gives them to rounding, for a few products in place of a
// factorization. A series whose terms do not fall to rounding, as beside a mode that is much faster
// than the steps, is not used. The method is ours.
//
// The steps of a discrete plant are joined by doubling:
//
//   T = T2 T1,    H = T2 H1 + H2,    F = [T2 F1, F2].
#include "filtering/kalman/transitions.hpp"

#include <bit>
#include <cmath>
#include <cstdint>
#include <numbers>
#include <sstream>

#include "dense/simd.hpp"
#include "runtime/errors.hpp"

namespace obsfilt::recursion {
namespace {

// A band is the sign, the exponent and the first four bits of a length.
constexpr int kBitsInBand = 48;
constexpr Index kNodes = 12;
// A series is taken if its last two terms are below the first multiple of an entry's scale, which
// is the rounding of the sampler itself. Terms below the second are left off.
constexpr double kConverged = 32 * kEpsilon, kNegligibleTerm = 4 * kEpsilon;
// The most numbers that are kept for single lengths, and as many again for series.
constexpr Index kMostKept = 1 << 20;
// The entries that are summed at once.
constexpr int kRegisters = 4, kTile = kRegisters * simd::kWidth;

Index band_of(double length) { return std::bit_cast<std::uint64_t>(length) >> kBitsInBand; }
double start_of(Index band) { return std::bit_cast<double>(std::uint64_t(band) << kBitsInBand); }

Dense as_dense(const PackedStack& stack) {
  return Dense::borrowed(stack.data, stack.rows, stack.columns, stack.columns, 1);
}

// A square lower triangular factor with no negative diagonal entry. Givens rotations pass over
// zeros, and so leave no rounding between parts that share no noise.
Dense triangular(const Dense& factor) {
  const Index n = factor.rows();
  const Dense result = zeros(n, n), rest = factor.copy();
  for (Index j = 0; j < rest.cols(); ++j) {
    double* __restrict column = rest.data() + j * n;
    for (Index i = 0; i < n; ++i) {
      if (column[i] == 0) continue;
      double* __restrict target = result.data() + i * n;
      const double length = std::hypot(target[i], column[i]);
      const double c = target[i] / length, s = column[i] / length;
      for (Index r = i; r < n; ++r) {
        const double turned = c * target[r] + s * column[r];
        column[r] = c * column[r] - s * target[r];
        target[r] = turned;
      }
    }
  }
  return result;
}

[[noreturn]] void overflow(double length, const char* unit) {
  std::ostringstream message;
  message << "the state overflows between two rows that are " << length << unit
          << " apart, since the plant is unstable; check the unit of time, or filter the parts of "
             "the record separately";
  throw AccuracyError(message.str());
}

}  // namespace

Transitions::Transitions(const VaryingPlant& plant, bool continuous)
    : states_(plant.states()), inputs_(plant.inputs()), unknowns_(plant.unknowns()) {
  const Dense a = as_dense(plant.a), bw = as_dense(plant.bw);
  const Dense held = hstack({as_dense(plant.bu), as_dense(plant.bd)});
  if (continuous) {
    sampler_.emplace(a, held, bw);
    noises_ = is_zero(bw) ? 0 : states_;
  } else {
    doublings_.push_back({a, held, bw});
    noises_ = std::max(states_, bw.cols());
  }
  const Index size = states_ * (states_ + inputs_ + unknowns_ + noises_);
  entries_.resize(std::max<Index>(1, (size + kTile - 1) / kTile) * kTile);
}

void Transitions::lend(VaryingPlant& plant) const {
  const double* next = entries_.data();
  plant.bw.columns = noises_;
  for (PackedStack* stack : {&plant.a, &plant.bu, &plant.bd, &plant.bw}) {
    *stack = {next, states_, stack->columns, 0, true};
    next += states_ * stack->columns;
  }
}

Transitions::Entries Transitions::packed(const Passage& passage) const {
  Entries entries(entries_.size());
  double* next = entries.data();
  const auto put = [&](const Dense& m, Index first, Index count, Index width) {
    for (Index i = 0; i < states_; ++i, next += width) {
      for (Index j = 0; j < count; ++j) next[j] = m(i, first + j);
    }
  };
  put(passage.transition, 0, states_, states_);
  put(passage.held, 0, inputs_, inputs_);
  put(passage.held, inputs_, passage.held.cols() - inputs_, unknowns_);
  put(passage.noise, 0, std::min(noises_, passage.noise.cols()), noises_);
  return entries;
}

Transitions::Passage Transitions::sampled(double length) {
  if (length == 0 || states_ == 0) {
    return {identity(states_), zeros(states_, inputs_), zeros(states_, 0)};
  }
  const Interval step = sampler_->over(length);
  return {step.transition, step.held, triangular(hstack({step.beyond_mean, step.by_mean}))};
}

Transitions::Passage Transitions::repeated(Index steps) {
  if (steps == 1) return doublings_[0];
  const auto joined = [&](const Passage& first, const Passage& second) -> Passage {
    poll_interrupt();
    return {second.transition * first.transition,
            second.transition * first.held.left(inputs_) + second.held.left(inputs_),
            triangular(hstack({second.noise, second.transition * first.noise}))};
  };
  std::optional<Passage> whole;
  for (Index k = 0; steps > 0; ++k, steps /= 2) {
    if (k == std::ssize(doublings_))
      doublings_.push_back(joined(doublings_[k - 1], doublings_[k - 1]));
    if (steps % 2) whole = whole ? joined(*whole, doublings_[k]) : doublings_[k];
  }
  return *whole;
}

// The size of the terms from which each entry is summed, in any units.
Transitions::Entries Transitions::scales(const Passage& passage) const {
  const Dense transition = abs(passage.transition), held = abs(passage.held);
  return packed({maximum(transition, transition * transition), maximum(held, transition * held),
                 row_norms(passage.noise) * filled(1, states_, 1)});
}

Transitions::Entries Transitions::fit_polynomial(Index band) {
  const Index size = std::ssize(entries_);
  const double half = (start_of(band + 1) - start_of(band)) / 2, middle = start_of(band) + half;
  const Passage central = sampled(middle);
  // Only the change from the middle is fitted, so that a constant entry stays exact.
  const Entries base = packed(central), scale = scales(central);
  Entries terms(kNodes * size);
  for (Index node = 0; node < kNodes; ++node) {
    const double angle = std::numbers::pi * (node + 0.5) / kNodes;
    const Entries values = packed(sampled(middle + half * std::cos(angle)));
    for (Index k = 0; k < kNodes; ++k) {
      const double weight = (k == 0 ? 1.0 : 2.0) / kNodes * std::cos(k * angle);
      for (Index i = 0; i < size; ++i) terms[k * size + i] += weight * (values[i] - base[i]);
    }
  }
  const auto is_below = [&](Index k, double share) {
    for (Index i = 0; i < size; ++i) {
      if (!(std::abs(terms[k * size + i]) <= share * scale[i])) return false;
    }
    return true;
  };
  if (!is_below(kNodes - 1, kConverged) || !is_below(kNodes - 2, kConverged)) return {};
  Index count = kNodes;
  while (count > 2 && is_below(count - 1, kNegligibleTerm)) --count;
  terms.resize(count * size);
  for (Index i = 0; i < size; ++i) terms[i] += base[i];
  return terms;
}

void Transitions::expect(const double* lengths, Index count) {
  if (!sampler_ || count <= 2 * kNodes) return;
  double least = kInfinity, most = 0;
  for (Index k = 0; k < count; ++k) {
    if (lengths[k] > 0) least = std::min(least, lengths[k]);
    most = std::max(most, lengths[k]);
  }
  if (!(least < most)) return;
  first_band_ = band_of(least);
  bands_.resize(band_of(most) - first_band_ + 1);
  for (Index k = 1; k < count; ++k) {
    const bool is_new = lengths[k] > 0 && lengths[k] != lengths[k - 1];
    if (is_new) ++bands_[band_of(lengths[k]) - first_band_].uses;
  }
  Index room = kMostKept;
  for (Index b = 0; b < std::ssize(bands_) && room > kNodes * std::ssize(entries_); ++b) {
    if (bands_[b].uses < 2 * kNodes) continue;
    poll_interrupt();
    try {
      bands_[b].terms = fit_polynomial(first_band_ + b);
    } catch (const Overflow&) {
      return;  // `write` reports it, if a step is really that long.
    }
    bands_[b].count = std::ssize(bands_[b].terms) / std::ssize(entries_);
    room -= std::ssize(bands_[b].terms);
  }
}

void Transitions::evaluate(const Band& band, double length) {
  const Index size = std::ssize(entries_);
  const std::uint64_t within = std::bit_cast<std::uint64_t>(length) << (64 - kBitsInBand);
  const double x = static_cast<double>(static_cast<std::int64_t>(within >> 11)) * 0x1p-52 - 1;
  double weights[kNodes] = {1, x};
#pragma GCC unroll 12
  for (Index k = 2; k < kNodes; ++k) {
    weights[k] = 2 * weights[k / 2] * weights[(k + 1) / 2] - weights[k % 2];
  }
  const Index last = band.count - 1;
  for (Index i = 0; i < size; i += kTile) {
    simd::Lanes totals[kRegisters] = {};
    const double* term = band.terms.data() + last * size + i;
    for (Index k = last; k >= 0; --k, term -= size) {
      for (int r = 0; r < kRegisters; ++r) {
        totals[r] += weights[k] * simd::load(term + r * simd::kWidth);
      }
    }
    for (int r = 0; r < kRegisters; ++r) simd::store(&entries_[i + r * simd::kWidth], totals[r]);
  }
}

void Transitions::write(double length) {
  const Index band = band_of(length) - first_band_;
  if (band >= 0 && band < std::ssize(bands_) && bands_[band].count > 0) {
    return evaluate(bands_[band], length);
  }
  auto found = known_.find(length);
  if (found == known_.end()) {
    Passage passage;
    try {
      passage = sampler_ ? sampled(length) : repeated(static_cast<Index>(length));
    } catch (const Overflow&) {
      overflow(length, "");
    }
    if (!is_finite(passage.transition) || !is_finite(passage.held) || !is_finite(passage.noise)) {
      overflow(length + 1, " steps");
    }
    if (std::ssize(known_) > std::min<Index>(1024, kMostKept / std::ssize(entries_)))
      known_.clear();
    found = known_.emplace(length, packed(passage)).first;
  }
  std::copy(found->second.begin(), found->second.end(), entries_.begin());
}

}  // namespace obsfilt::recursion
