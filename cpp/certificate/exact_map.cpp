#include "certificate/exact_map.hpp"

#include "certificate/responses.hpp"
#include "runtime/design_tolerances.hpp"

namespace obsfilt::certificate {
namespace {

// How signals enter s - T x and then the error, and the size of the terms summed for each entry.
struct Entering {
  Dense gains, terms;

  bool is_rounding() const { return is_within(gains, terms * tolerances::kEntrywise); }
};

// The place of each entry of x in the observer's state, if that is x in any order.
std::optional<Indices> places_of_states(const Dense& t) {
  if (t.rows() != t.cols()) return std::nullopt;
  Indices places(t.cols());
  for (Index j = 0; j < t.cols(); ++j) {
    while (places[j] + 1 < t.rows() && t(places[j], j) == 0) ++places[j];
  }
  if (!is_identity(take_rows(t, places))) return std::nullopt;
  return places;
}

// Then the observer rounds as the plant does.
bool copies_the_plant(const Plant& plant, const Observer& observer) {
  if (is_identity(observer.initial_map)) return has_moderate_gain(plant, observer.by);
  const std::optional<Indices> places = places_of_states(observer.initial_map);
  return places && has_moderate_gain(plant, take_rows(observer.by, *places));
}

// Whether the error is small beside z itself: for u, d, and a start that w could cause.
bool follows_z(const Plant& plant, const Observer& observer) {
  const Dense start = plant.w.to_x * uneven_weights(plant.w.count());
  if (is_zero(start)) return false;  // Then only the full measurement has units for a start.
  const Index ny = plant.c.rows(), order = observer.a.rows(), unknown = plant.d.count();
  const Inputs inputs = side_by_side({plant.u, plant.d});
  const Modes points = in_whole_registers(test_points(plant.a, observer.a, plant.discrete));
  const Dense drive = at_each_point(hstack({inputs.to_x, start}), points);
  const Dense outputs = vstack({plant.c, plant.cz}), gains = vstack({observer.by, observer.dy});
  const Dense direct = padded(vstack({inputs.to_y, inputs.to_z}), 0, 1);
  const Dense known = hstack({padded(vstack({observer.bu, observer.du}), 0, unknown),
                              padded(observer.initial_map * start, plant.cz.rows(), 0)});
  const Response x = responses(plant.a, plant.discrete, points, as_response(drive));
  const Response shown = outputs * x + at_each_point(direct, points);
  const Response z = shown.rows({ny, plant.cz.rows()});
  const Response fed = gains * shown.rows({0, ny}) + at_each_point(known, points);
  const Response s = responses(observer.a, plant.discrete, points, fed.rows({0, order}));
  const Response error = observer.c * s + fed.rows({order, plant.cz.rows()}) - z;
  return is_within(magnitudes(error), magnitudes(z) * tolerances::kLeak);
}

}  // namespace

std::optional<ErrorDynamics> by_exact_map(const Plant& plant, const Observer& observer) {
  const Dense& t = observer.initial_map;
  if (t.cols() != plant.a.cols()) return std::nullopt;
  const bool is_x = is_identity(t);
  const Dense gains = vstack({observer.by, observer.dy}), gain_sizes = abs(gains);
  const Dense t_sizes = is_x ? t : abs(t);
  const auto entering = [&](const Inputs& signal) {
    const Dense own = vstack({is_x ? signal.to_x : t * signal.to_x, signal.to_z});
    const Entering found{gains * signal.to_y, gain_sizes * abs(signal.to_y)};
    found.gains.subtract(own);
    found.terms.add(is_x ? abs(own) : vstack({t_sizes * abs(signal.to_x), abs(signal.to_z)}));
    return found;
  };

  const Entering x = entering({plant.a, plant.c, plant.cz});
  const Dense on_state = vstack({observer.a, observer.c});
  x.gains.add(is_x ? on_state : on_state * t);
  x.terms.add(is_x ? abs(on_state) : abs(on_state) * t_sizes);
  if (!x.is_rounding()) return std::nullopt;
  if (plant.u.count() > 0) {
    const Entering u = entering(plant.u);
    u.gains.add(vstack({observer.bu, observer.du}));
    if (!u.is_rounding()) return std::nullopt;
  }
  if (plant.d.count() > 0 && !entering(plant.d).is_rounding()) return std::nullopt;

  ErrorDynamics error;
  InputParts& inputs = error.inputs;
  inputs.u = {0, plant.u.count()};
  inputs.w = inputs.u.next(plant.w.count());
  inputs.d = inputs.w.next(plant.d.count());
  inputs.free = inputs.d.next(0);
  const Entering w = entering(plant.w);
  Dense driven = w.gains;
  if (inputs.free.end() > inputs.w.count) {
    driven = zeros(gains.rows(), inputs.free.end());
    driven.cols(inputs.w).assign(w.gains);
  }
  const Index order = t.rows();
  static_cast<DenseSystem&>(error) = {observer.a, driven.top(order), observer.c,
                                      driven.below(order), plant.discrete};
  error.start = -t;
  error.rounding = row_largest(w.terms.below(order)) * tolerances::kRank;
  error.drive_rounding = w.terms.top(order) * (10 * tolerances::kEntrywise);
  return error;
}

// The plant with such registers of its own is followed without delay.
std::optional<ErrorDynamics> by_exact_registers(const Plant& plant, const Observer& observer) {
  const Index n = plant.a.rows(), nz = plant.cz.rows(), held = observer.delay * nz,
              order = n + held;
  const Dense& t = observer.initial_map;
  if (t.rows() != order || t.cols() != n || nz == 0 || !is_identity(t.top(n)) ||
      !is_zero(t.below(n)) || !has_moderate_gain(plant, observer.by)) {
    return std::nullopt;
  }
  Plant longer = plant;
  longer.a = padded(vstack({plant.a, plant.cz}), held - nz, held);
  longer.a.below(n + nz).beyond(n).diagonal().fill(1);
  longer.c = padded(plant.c, 0, held);
  longer.cz = eye(nz, order, order - nz);
  for (Inputs* inputs : {&longer.u, &longer.w, &longer.d}) {
    inputs->to_x = padded(vstack({inputs->to_x, inputs->to_z}), held - nz, 0);
    inputs->to_z = zeros(nz, inputs->count());
  }
  Observer filter = observer;
  filter.initial_map = identity(order);
  std::optional<ErrorDynamics> error = by_exact_map(longer, filter);
  if (error) {
    error->start = -t;
    error->harmless = true;
  }
  return error;
}

std::optional<ErrorDynamics> by_exact_map(const ExplicitForm& form, const Observer& observer) {
  const auto [u, w, d] = form.constrained;
  if (u || w || d || !form.discrete || !form.preload.empty() || observer.delay > 0 ||
      observer.initial_map.cols() != form.states.rows()) {
    return std::nullopt;
  }
  const auto entering = [&](Span columns) {
    return Inputs{form.b.cols(columns), form.d.block(form.y, columns),
                  form.d.block(form.z, columns)};
  };
  const InputParts& inputs = form.inputs;
  const Plant plant{form.a,
                    form.c.rows(form.y),
                    form.c.rows(form.z),
                    entering(inputs.u),
                    entering(inputs.w),
                    entering({inputs.d.start, inputs.d.count + inputs.free.count}),
                    {},
                    true};
  Observer in_form = observer;
  in_form.initial_map = observer.initial_map * form.states;
  std::optional<ErrorDynamics> error = by_exact_map(plant, in_form);
  if (!error || !follows_z(plant, in_form)) return std::nullopt;
  error->inputs = inputs;
  error->start = error->start * form.start;
  error->harmless = true;
  return error;
}

bool has_moderate_gain(const Plant& plant, const Dense& by) {
  const double loop_gain = sum(abs(plant.c.t() % by.top(plant.c.cols())));
  return loop_gain <= tolerances::kModerateGain * (plant.discrete ? 1 : natural_speed(plant.a));
}

bool rounding_is_harmless(const Plant& plant, const Observer& observer) {
  return copies_the_plant(plant, observer) || follows_z(plant, observer);
}

}  // namespace obsfilt::certificate
