// The ziggurat method, known as Marsaglia and Tsang's, with 1024 layers. Rectangles of one area v
// cover f(x) = exp(-x^2 / 2):
//
//   f(edge[i + 1]) = f(edge[i]) + v / edge[i].
//
// A point that is uniform in a random layer, and is kept only if it lies under f, has a normal x.
// If |x| < edge[i + 1] it lies under f at any height, so most draws need no exponential.
#include "simulation/normals.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>
#include <utility>
#include <vector>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#include "runtime/parallel.hpp"

namespace obsfilt::simulation {
namespace {

using simd::Bits;
using simd::kWidth;
using simd::Lanes;
using std::uint64_t;

constexpr int kLayers = 1024;
// Where the tail starts if the layers, of equal area, are to end at the top of the density.
constexpr double kTail = 4.038849846109504;
constexpr int kWarmUpDraws = 12;
// Over 99 in 100 attempts succeed, so this cap is never met.
constexpr int kMostAttempts = 1000;

double density(double x) { return std::exp(-x * x / 2); }

// Layer i has the half-width edge[i] and lies between height[i] and height[i + 1]. The lowest is
// widened to hold the area of the tail.
struct Ziggurat {
  double edge[kLayers + 1] = {}, height[kLayers + 1] = {};

  Ziggurat() {
    using std::numbers::pi, std::numbers::sqrt2;
    const double area = kTail * density(kTail) + std::sqrt(pi / 2) * std::erfc(kTail / sqrt2);
    edge[0] = area / density(kTail);
    edge[1] = kTail;
    height[1] = density(kTail);
    for (int layer = 2; layer < kLayers; ++layer) {
      height[layer] = height[layer - 1] + area / edge[layer - 1];
      edge[layer] = std::sqrt(-2 * std::log(height[layer]));
    }
    height[kLayers] = 1;
  }
};

const Ziggurat ziggurat;

// SplitMix64: a counter behind a mixing function, so any word is a good start.
uint64_t split_mix(uint64_t& state) {
  uint64_t word = state += 0x9e3779b97f4a7c15;
  word = (word ^ (word >> 30)) * 0xbf58476d1ce4e5b9;
  word = (word ^ (word >> 27)) * 0x94d049bb133111eb;
  return word ^ (word >> 31);
}

// In (0, 1].
double uniform(uint64_t& state) { return double((split_mix(state) >> 11) + 1) * 0x1p-53; }

// The top 52 bits give a position in [-1, 1), and the lowest 10 the layer.
template <class Real, class Word>
Real position(Word word) {
  return std::bit_cast<Real>((word >> 12) | std::bit_cast<uint64_t>(2.0)) - 3.0;
}

double from_tail(uint64_t& state) {
  for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
    const double excess = -std::log(uniform(state)) / kTail;
    if (-2 * std::log(uniform(state)) > excess * excess) return kTail + excess;
  }
  return kTail;
}

// The rare word that misses the core of its layer seeds whatever more is needed.
double to_normal(uint64_t word) {
  uint64_t state = word;
  for (int attempt = 0; attempt < kMostAttempts; ++attempt, word = split_mix(state)) {
    const int layer = word % kLayers;
    const double x = position<double>(word) * ziggurat.edge[layer];
    if (std::abs(x) < ziggurat.edge[layer + 1]) [[likely]] {
      return x;
    }
    if (layer == 0) return std::copysign(from_tail(state), x);
    const double low = ziggurat.height[layer], high = ziggurat.height[layer + 1];
    if (low + uniform(state) * (high - low) < density(x)) return x;
  }
  return 0;
}

// The edges of each lane's layer and of the next. Paired loads are faster than a gather.
std::pair<Lanes, Lanes> edges_of(const Bits& words) {
  using Pair = double __attribute__((vector_size(16), aligned(8), may_alias));
  const auto pair = [&](int lane) -> Pair {
    return *reinterpret_cast<const Pair*>(ziggurat.edge + words[lane] % kLayers);
  };
#if defined(__AVX2__)
  const Lanes even = _mm256_set_m128d(pair(2), pair(0)), odd = _mm256_set_m128d(pair(3), pair(1));
  return {_mm256_unpacklo_pd(even, odd), _mm256_unpackhi_pd(even, odd)};
#else
  return {Lanes{pair(0)[0], pair(1)[0]}, Lanes{pair(0)[1], pair(1)[1]}};
#endif
}

[[gnu::noinline]] void redo_misses(const Bits& words, simd::Mask missed, Lanes& normals) {
  for (int lane = 0; lane < kWidth; ++lane) {
    if (missed[lane]) normals[lane] = to_normal(words[lane]);
  }
}

Sfc64<uint64_t> generator_of(const Key& key, uint64_t trial) {
  const auto word = [&](int i) {
    uint64_t counter = trial, state = key[i] ^ split_mix(counter);
    return split_mix(state);
  };
  Sfc64<uint64_t> generator{word(0), word(1), word(2), 1};
  for (int i = 0; i < kWarmUpDraws; ++i) generator();
  return generator;
}

// A hash of words whose multiplier moves on with each use.
struct RunningHash {
  std::uint32_t multiplier, growth;

  std::uint32_t operator()(std::uint32_t word) {
    word ^= multiplier;
    word *= multiplier *= growth;
    return word ^ (word >> 16);
  }
};

}  // namespace

Key key_of(std::string_view seed) {
  constexpr std::size_t kPool = 4;
  std::vector<std::uint32_t> words(std::max(kPool, (seed.size() + 3) / 4));
  for (std::size_t i = 0; i < seed.size(); ++i) {
    words[i / 4] |= std::uint32_t{static_cast<unsigned char>(seed[i])} << 8 * (i % 4);
  }
  // The first words are the pool. Each word is mixed into every other word of the pool.
  RunningHash inward{0x43b0d7e5, 0x931e8875}, outward{0x8b51f9dd, 0x58f38ded};
  for (std::size_t i = 0; i < kPool; ++i) words[i] = inward(words[i]);
  for (std::size_t from = 0; from < words.size(); ++from) {
    for (std::size_t to = 0; to < kPool; ++to) {
      if (to == from) continue;
      const std::uint32_t mixed = 0xca01f9dd * words[to] - 0x4973f715 * inward(words[from]);
      words[to] = mixed ^ (mixed >> 16);
    }
  }
  Key key{};
  for (std::size_t i = 0; i < 2 * key.size(); ++i) {
    key[i / 2] |= uint64_t{outward(words[i % kPool])} << 32 * (i % 2);
  }
  return key;
}

NormalStrip::NormalStrip(const Key& key, const std::array<uint64_t, kStripTrials>& trials) {
  for (int i = 0; i < kStripTrials; ++i) {
    const auto [a, b, c, counter] = generator_of(key, trials[i]);
    Sfc64<Bits>& generator = generators_[i / kWidth];
    generator.a[i % kWidth] = a;
    generator.b[i % kWidth] = b;
    generator.c[i % kWidth] = c;
    generator.counter[i % kWidth] = counter;
  }
}

void NormalStrip::draw(Index count, Lanes* target) {
  // The words pass through memory, from where their layers are cheap to read one by one.
  constexpr Index kBatch = 64;
  Bits words[kBatch];
  for (Index left = count * kStripVectors, vectors; left > 0; left -= vectors, target += vectors) {
    vectors = std::min(left, kBatch);
    auto [first, second] = generators_;
    for (Index i = 0; i < vectors; i += kStripVectors) {
      words[i] = first();
      words[i + 1] = second();
    }
    generators_[0] = first;
    generators_[1] = second;
    for (Index i = 0; i < vectors; ++i) {
      const auto [outer, inner] = edges_of(words[i]);
      const Lanes x = target[i] = position<Lanes>(words[i]) * outer;
      const simd::Mask missed = simd::abs(x) >= inner;
      if (simd::any(missed)) [[unlikely]] {
        redo_misses(words[i], missed, target[i]);
      }
    }
  }
}

void draw_normals(const Key& key, uint64_t trial, Index count, double* target) {
  Sfc64<uint64_t> generator = generator_of(key, trial);
  for (Index i = 0; i < count; ++i) {
    if (i % (1 << 16) == 0) poll_interrupt();
    target[i] = to_normal(generator());
  }
}

}  // namespace obsfilt::simulation
