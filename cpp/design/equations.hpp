// From a plant to its table: balancing, and the algebraic equations of a descriptor plant.
//
// Each sensor is a constraint 0 = C x + Dd d + Dw w + Du u - y. The treatment of E is ours: in the
// semi-explicit form, the variables that E does not hold are further unknown inputs, and the
// algebraic rows are further constraints, as if they were sensors that always read zero.
#pragma once

#include "design/table.hpp"
#include "model/plant.hpp"

namespace obsfilt::design {

// What one unit of the table's m, w and z is to the user; and of its speed, if continuous.
struct Units {
  Dense measurements, noises, outputs;
  double rate;
};

// A plant as a table whose constraints end with those of y.
struct Equations {
  Table table;
  Units units;
  bool discrete;
  Index sensors;
  // How many of the table's first unknowns are still the entries of the plant's d.
  Index named_unknowns;
  // Whether the table holds the plant's own entries, merely scaled, and so no rounding of ours.
  bool as_given;
  // Whether the table's y is the plant's y of one step before, which the observer must store.
  bool stores_y = false;
};

// Poor coordinates raise `rule.tol`.
Equations write_equations(const SolvedPlant& plant, RankRule& rule, bool feedthrough);

}  // namespace obsfilt::design
