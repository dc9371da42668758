// The reduction of any plant to a regular problem. The method is ours.
//
//   plant -> table -> without d -> without undetectable modes -> exact part + regular problem
//
// equations.hpp writes the table, unknowns.hpp removes d and the undetectable modes, exact.hpp
// splits off what is known without error, and lift.hpp is the way back.
#pragma once

#include "design/unknowns.hpp"

namespace obsfilt::design {

// What is asked of an observer's estimate, beside its cost.
struct Timing {
  // Absent for the least at which there is an observer.
  std::optional<Index> delay;
  bool feedthrough;
};

// A plant's equations, and the regular table to which they reduce.
struct Reduction {
  Equations equations;
  Table table;
  Index delay;
  // The part of `delay` that the table does not hold.
  Index lag;
  // Whether the regular problem's filter may use the present innovation.
  bool feedthrough;
};

// The steps after those of unknowns.hpp.
Reduction finish_reduction(const Equations& equations, Unbiased unbiased, Timing timing,
                           RankRule& rule);

// All of them.
Reduction reduce(const SolvedPlant& plant, Timing timing, RankRule& rule);

// The least delay of a stable observer that ignores d; else a refusal says why there is none.
Index least_delay(const SolvedPlant& plant, RankRule& rule);

// Each step of delay adds a copy of z to the observer's state.
void require_room_for_delay(Index states, Index outputs, Index delay);

}  // namespace obsfilt::design
