// The distributions of the noise, each with zero mean and unit variance.
#pragma once

#include <bit>
#include <cstdint>
#include <memory>

namespace obsfilt::simulation {

// In the order of `KINDS` in _simulation/noise.py.
enum class Kind { kGaussian, kUniform, kLaplace, kStudent };

// SplitMix64: a counter behind a mixing function, so any word is a good start.
inline std::uint64_t split_mix(std::uint64_t& state) {
  std::uint64_t word = state += 0x9e3779b97f4a7c15;
  word = (word ^ (word >> 30)) * 0xbf58476d1ce4e5b9;
  word = (word ^ (word >> 27)) * 0x94d049bb133111eb;
  return word ^ (word >> 31);
}

// The top 52 bits of a word, or of each in a vector, as a number in [-1, 1).
template <class Real, class Word>
Real position(Word word) {
  return std::bit_cast<Real>((word >> 12) | std::bit_cast<std::uint64_t>(2.0)) - 3.0;
}

// A ziggurat. The lowest bits of a word choose a layer i, and x = position(word) edges()[i] is the
// number if |x| < edges()[i + 1].
class Distribution {
 public:
  static constexpr int kLayers = 1024;

  // `degrees` of freedom, above 2, are read for Student's distribution alone.
  Distribution(Kind kind, double degrees);

  const double* edges() const { return edge_; }
  // The number for a word. One that misses the core of its layer seeds whatever more is needed.
  double from_word(std::uint64_t word) const;

 private:
  double density(double x) const;
  double inverse_density(double height) const;
  double base_area(double edge) const;
  int stack_layers(double edge);
  void fit_layers();
  double from_tail(std::uint64_t& state) const;

  Kind kind_;
  double degrees_;
  // Layer i has the half-width edge_[i] and lies between height_[i] and height_[i + 1].
  double edge_[kLayers + 1] = {}, height_[kLayers + 1] = {};
};

// Tables are built once; of Student's, the last is kept.
std::shared_ptr<const Distribution> distribution_of(Kind kind, double degrees = 0);

}  // namespace obsfilt::simulation
