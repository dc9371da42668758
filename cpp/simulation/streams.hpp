// Random numbers, in one stream for each trial.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "dense/matrix.hpp"
#include "dense/simd.hpp"
#include "simulation/distribution.hpp"

namespace obsfilt::simulation {

// Well-mixed bits that stand for the user's seed.
using Key = std::array<std::uint64_t, 3>;

// For a seed given as bytes, the lowest first. It is the state that NumPy's SeedSequence generates,
// which takes as long as a thousand steps of a trial.
Key key_of(std::string_view seed);

// That of the random starts, which so leave each trial's noise as it is.
inline Key start_key(const Key& key) { return {~key[0], ~key[1], ~key[2]}; }

// The trials that the kernels treat as one: two vectors, which hides the latency of each.
constexpr int kStripVectors = 2;
constexpr int kStripTrials = kStripVectors * simd::kWidth;

// Doty-Humphrey's SFC64, on one word or on a vector of them. The counter keeps streams with
// different starts from running into each other for 2^64 draws.
template <class Word>
struct Sfc64 {
  Word a, b, c, counter;

  Word operator()() {
    const Word result = a + b + counter;
    counter += 1;
    a = b ^ (b >> 11);
    b = c + (c << 3);
    c = ((c << 24) | (c >> 40)) + result;
    return result;
  }
};

// The streams of a strip of trials. Each number is a function of one word of its own stream, so a
// trial's numbers depend neither on its neighbours nor on the instruction set.
class StreamStrip {
 public:
  StreamStrip(const Key& key, const std::array<std::uint64_t, kStripTrials>& trials);

  // The next `count` numbers of each trial, as (count, kStripVectors) vectors.
  void draw(const Distribution& distribution, Index count, simd::Lanes* target);

 private:
  Sfc64<simd::Bits> generators_[kStripVectors];
};

// The first `count` numbers of one trial.
void draw_stream(const Distribution& distribution, const Key& key, std::uint64_t trial, Index count,
                 double* target);

}  // namespace obsfilt::simulation
