// Undoes a badly conditioned change of coordinates, which no choice of units can.
//
// The method is ours: Sinkhorn's iteration with full matrices in place of diagonal ones. It whitens
// in turn the rows of [E A B] and the columns of [E; A; C], which gives (L E R, L A R, L B, C R).
#pragma once

#include "model/plant.hpp"

namespace obsfilt {

// A plant in the state s, where x = basis s and s = inverse x.
struct EvenCoordinates {
  SolvedPlant plant;
  Dense basis, inverse;
  // The rank tolerance that the rounding of the user's entries allows in these coordinates.
  double tol;
};

// Null if the plant's own coordinates will do.
std::shared_ptr<const EvenCoordinates> find_even_coordinates(const SolvedPlant& plant);

}  // namespace obsfilt
