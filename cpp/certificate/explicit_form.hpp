// Any plant as a balanced state-space system, with its algebraic equations solved.
#pragma once

#include "model/plant.hpp"

namespace obsfilt::certificate {

// The parts of an input v; `free` are the variables that the equations leave undetermined.
struct InputParts {
  Span u, w, d, free;

  Indices other_than_noise() const;
};

// The inputs that surplus equations restrict. The columns of such a u or d are zero, since neither
// can be chosen; such a w gives way to the noise that drives the w allowed.
struct Constrained {
  bool u = false, w = false, d = false;
};

// s(k+1) = A s(k) + B v(k + lead), with the output C s(k) + D v(k + lead), in the user's units.
//
// For a plant that starts from x0, s(0) is start x0 plus the sum of preload[j] v(j). The lead is
// the number of those, and is 0 unless the plant's index is above one. In continuous time the input
// is (1 + (d/dt) / rate)^lead v instead.
struct Realization : DenseSystem {
  InputParts inputs = {};
  Dense start = {};
  std::vector<Dense> preload = {};
  Constrained constrained = {};
  double rate = 1;
};

// A plant whose outputs are y, u, z and, on request, w and x. The state is balanced.
struct ExplicitForm : Realization {
  Span y, u, z, w, x;
  // The amounts of each signal that match a state of size 1.
  Dense input_scales, output_scales;
  // Maps the state back to the part of the plant's x that `start` sees.
  Dense states;
  // Whether equations were mixed, which leaves rounding of the size of the whole in every entry.
  bool mixed = false;
};

enum class Coordinates { kUsers, kEven };

// Surplus equations are met by d where they can be, and else by w. In the user's coordinates, a
// plant with E = I is only rescaled.
ExplicitForm explicit_form(const SolvedPlant& plant, Coordinates coordinates,
                           bool with_state = false);

// All that a plant can do with w = 0, when its equations restrict u.
ExplicitForm noise_free_motions(const SolvedPlant& plant);

}  // namespace obsfilt::certificate
