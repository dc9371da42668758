#include "model/plant.hpp"

#include <cmath>

#include "model/conditioning.hpp"
#include "structure/descriptor.hpp"

namespace obsfilt {

Inputs side_by_side(std::initializer_list<Inputs> parts) {
  Inputs all = *parts.begin();
  for (const Inputs* part = parts.begin() + 1; part != parts.end(); ++part) {
    if (part->count() == 0) continue;
    all = all.count() == 0 ? *part
                           : Inputs{hstack({all.to_x, part->to_x}), hstack({all.to_y, part->to_y}),
                                    hstack({all.to_z, part->to_z})};
  }
  return all;
}

Plant without_e(Plant plant) {
  if (!plant.e) return plant;
  const auto solved =
      divide_by_e(*plant.e, plant.a, hstack({plant.u.to_x, plant.w.to_x, plant.d.to_x}));
  if (!solved) return plant;
  require_finite({*solved});
  Span columns;
  for (Dense* m : {&plant.a, &plant.u.to_x, &plant.w.to_x, &plant.d.to_x}) {
    *m = solved->cols(columns = columns.next(m->cols()));
  }
  plant.e.reset();
  return plant;
}

double natural_speed(const Dense& a) { return std::sqrt(sum(abs(a % a.t()))); }

const Balanced& SolvedPlant::balanced() const {
  if (!balanced_) {
    const Inputs all = side_by_side({u, w, d});
    balanced_ = balance({a, all.to_x, vstack({c, cz}), vstack({all.to_y, all.to_z}), discrete}, e);
  }
  return *balanced_;
}

const EvenCoordinates* SolvedPlant::even_coordinates() const {
  if (!even_) even_ = find_even_coordinates(*this);
  return even_->get();
}

}  // namespace obsfilt
