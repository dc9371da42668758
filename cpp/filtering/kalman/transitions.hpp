// The state equation of a constant plant over steps of any length: x' = T x + Hu u + Hd d + F v,
// with u and d held, and v white.
#pragma once

#include <optional>
#include <unordered_map>
#include <vector>

#include "filtering/stacks.hpp"
#include "sampling/sampler.hpp"

namespace obsfilt::recursion {

class Transitions {
 public:
  Transitions(const VaryingPlant& plant, bool continuous);

  // Prepares for these lengths. Where many lie close together, they share one polynomial.
  void expect(const double* lengths, Index count);
  // Points a, bu, bd and bw at the matrices that `write` fills.
  void lend(VaryingPlant& plant) const;
  // Throws AccuracyError if they overflow.
  void write(double length);

 private:
  using Entries = std::vector<double>;
  // x' = transition x + held [u; d] + noise v.
  struct Passage {
    Dense transition, held, noise;
  };
  // The lengths within a sixteenth of an octave.
  struct Band {
    Index uses = 0;
    // The Chebyshev coefficients of all entries, term after term; empty if there is no polynomial.
    Entries terms;
    Index count = 0;
  };

  Passage sampled(double length);
  Passage repeated(Index steps);
  Entries packed(const Passage& passage) const;
  Entries scales(const Passage& passage) const;
  Entries fit_polynomial(Index band);
  void evaluate(const Band& band, double length);

  const Index states_, inputs_, unknowns_;
  Index noises_;
  std::optional<Sampler> sampler_;
  // Of a discrete plant: over 1, 2, 4, ... steps.
  std::vector<Passage> doublings_;
  // T, Hu, Hd and F, each by rows.
  Entries entries_;
  std::unordered_map<double, Entries> known_;
  std::vector<Band> bands_;
  Index first_band_ = 0;
};

}  // namespace obsfilt::recursion
