#include "simulation/streams.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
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

constexpr int kLayers = Distribution::kLayers;
constexpr int kWarmUpDraws = 12;

// The edges of each lane's layer and of the next. Paired loads are faster than a gather.
std::pair<Lanes, Lanes> edges_of(const double* edges, const Bits& words) {
  using Pair = double __attribute__((vector_size(16)));
  const auto pair = [&](int lane) {
    Pair loaded;
    std::memcpy(&loaded, edges + words[lane] % kLayers, sizeof loaded);
    return loaded;
  };
#if defined(__AVX2__)
  const Lanes even = _mm256_set_m128d(pair(2), pair(0)), odd = _mm256_set_m128d(pair(3), pair(1));
  return {_mm256_unpacklo_pd(even, odd), _mm256_unpackhi_pd(even, odd)};
#else
  return {Lanes{pair(0)[0], pair(1)[0]}, Lanes{pair(0)[1], pair(1)[1]}};
#endif
}

[[gnu::noinline]] void redo_misses(const Distribution& distribution, const Bits& words,
                                   simd::Mask missed, Lanes& numbers) {
  for (int lane = 0; lane < kWidth; ++lane) {
    if (missed[lane]) numbers[lane] = distribution.from_word(words[lane]);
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

StreamStrip::StreamStrip(const Key& key, const std::array<uint64_t, kStripTrials>& trials) {
  for (int i = 0; i < kStripTrials; ++i) {
    const auto [a, b, c, counter] = generator_of(key, trials[i]);
    Sfc64<Bits>& generator = generators_[i / kWidth];
    generator.a[i % kWidth] = a;
    generator.b[i % kWidth] = b;
    generator.c[i % kWidth] = c;
    generator.counter[i % kWidth] = counter;
  }
}

void StreamStrip::draw(const Distribution& distribution, Index count, Lanes* target) {
  const double* const edges = distribution.edges();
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
      const auto [outer, inner] = edges_of(edges, words[i]);
      const Lanes x = target[i] = position<Lanes>(words[i]) * outer;
      const simd::Mask missed = simd::abs(x) >= inner;
      if (simd::any(missed)) [[unlikely]] {
        redo_misses(distribution, words[i], missed, target[i]);
      }
    }
  }
}

void draw_stream(const Distribution& distribution, const Key& key, uint64_t trial, Index count,
                 double* target) {
  Sfc64<uint64_t> generator = generator_of(key, trial);
  for (Index i = 0; i < count; ++i) {
    if (i % (1 << 16) == 0) poll_interrupt();
    const uint64_t word = generator();
    const double* const edge = distribution.edges() + word % kLayers;
    const double x = position<double>(word) * edge[0];
    target[i] = std::abs(x) < edge[1] ? x : distribution.from_word(word);
  }
}

}  // namespace obsfilt::simulation
