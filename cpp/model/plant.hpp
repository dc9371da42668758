// A plant and an observer, as bare matrices that were checked when the user built them.
#pragma once

#include <memory>
#include <optional>

#include "dense/dense.hpp"
#include "structure/balanced.hpp"

namespace obsfilt {

// How some inputs enter the state equation, y and z.
struct Inputs {
  Dense to_x, to_y, to_z;

  Index count() const { return to_x.cols(); }
};

Inputs side_by_side(std::initializer_list<Inputs> parts);

// E x' = A x + ..., y = C x + ..., z = Cz x + ..., with the known u, the noise w and the unknown d.
struct Plant {
  Dense a, c, cz;
  Inputs u, w, d;
  // Absent for the identity.
  std::optional<Dense> e;
  bool discrete;
};

// s' = A s + By y + Bu u, with the estimate C s + Dy y + Du u of z(k - delay). The state that fits
// a state x0 of the plant is initial_map x0.
struct Observer {
  Dense a, by, c, bu, dy, du, initial_map;
  bool discrete;
  Index delay;
};

// The same plant, in the same state, with E = I; as it is unless E is safely invertible.
Plant without_e(Plant plant);

// How fast a matrix acts, in a way that no change of units alters.
double natural_speed(const Dense& a);

struct EvenCoordinates;

// A plant whose E is I or has no inverse, with what follows from its matrices alone. Each of those
// is found once, when it is first needed.
class SolvedPlant : public Plant {
 public:
  explicit SolvedPlant(const Plant& plant) : Plant(without_e(plant)) {}

  // From (u, w, d) to (y, z).
  const Balanced& balanced() const;
  // Null if the plant's own coordinates will do.
  const EvenCoordinates* even_coordinates() const;

 private:
  mutable std::optional<Balanced> balanced_;
  mutable std::optional<std::shared_ptr<const EvenCoordinates>> even_;
};

}  // namespace obsfilt
