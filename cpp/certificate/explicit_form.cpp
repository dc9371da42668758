#include "certificate/explicit_form.hpp"

#include "certificate/constraints.hpp"
#include "model/conditioning.hpp"
#include "runtime/design_tolerances.hpp"

namespace obsfilt::certificate {
namespace {

struct Solved {
  ExplicitForm form;
  // What is left of the equations, on the inputs.
  Polynomial constraints;
  double tol;

  bool restricts(Span inputs) const {
    for (const Dense& coefficient : constraints) {
      if (largest(coefficient.cols(inputs)) > tol) return true;
    }
    return false;
  }
};

// Each output as a row over the balanced (x, u, w, d). Sets the form's parts and scales for them.
Dense output_rows(const Balanced& scaled, Index sensors, bool with_state, ExplicitForm& form) {
  const Index states = scaled.a.cols(), width = states + scaled.b.cols();
  const Dense measured = hstack({scaled.c, scaled.d}) / scaled.size;
  const Dense scales = scaled.outputs * scaled.size;
  std::vector<Dense> rows, row_scales;
  Span last;
  const auto add = [&](const Dense& part, const Dense& part_scales) {
    rows.push_back(part);
    row_scales.push_back(part_scales);
    return last = last.next(part.rows());
  };
  const auto add_input = [&](Span input) {
    return add(eye(input.count, width, states + input.start), scaled.inputs.rows(input));
  };
  form.y = add(measured.top(sensors), scales.top(sensors));
  form.u = add_input(form.inputs.u);
  form.z = add(measured.below(sensors), scales.below(sensors));
  if (with_state) {
    form.w = add_input(form.inputs.w);
    form.x = add(eye(states, width), scaled.states);
  }
  form.output_scales = vstack(row_scales);
  return vstack(rows);
}

// The latent inputs join the variables, and their own columns become zero.
Solution solve_descriptor(const Balanced& scaled, const Dense& dynamics, const Dense& rows,
                          const InputParts& inputs, Constrained latent, double tol) {
  const Index states = scaled.a.cols();
  const Dense table = vstack({dynamics, rows}), driven = table.beyond(states);
  Dense variables = table.left(states);
  for (const Span input : {latent.u ? inputs.u : Span{}, latent.d ? inputs.d : Span{}}) {
    if (input.count == 0) continue;
    variables = hstack({variables, driven.cols(input)});
    driven.cols(input).fill(0);
  }
  const Index equations = dynamics.rows();
  const Dense e = padded(*scaled.e, 0, variables.cols() - states), a = variables.top(equations);
  // In continuous time q is 1 + d/dt, so that the registers are stable.
  return solve_pencil(e,
                      {scaled.discrete ? a : a + e, driven.top(equations),
                       variables.below(equations), driven.below(equations)},
                      tol);
}

// The plant solved for x and the `latent` inputs.
Solved solve(const SolvedPlant& given, const EvenCoordinates* even, Constrained latent,
             bool with_state) {
  const SolvedPlant& plant = even ? even->plant : given;
  const Balanced& scaled = plant.balanced();
  const Index states = plant.a.cols();
  Solved solved{{}, {}, even ? even->tol : tolerances::kRank};
  ExplicitForm& form = solved.form;
  InputParts& inputs = form.inputs;
  inputs.u = {0, plant.u.count()};
  inputs.w = inputs.u.next(plant.w.count());
  inputs.d = inputs.w.next(plant.d.count());
  form.rate = plant.discrete ? 1 : scaled.size;
  const Dense dynamics = hstack({scaled.a, scaled.b}) / form.rate;
  const Dense rows = output_rows(scaled, plant.c.rows(), with_state, form);

  ProperSystem proper{
      {dynamics.left(states), dynamics.beyond(states), rows.left(states), rows.beyond(states)}, {}};
  Dense start = identity(states);
  if (scaled.e) {
    const Solution solution = solve_descriptor(scaled, dynamics, rows, inputs, latent, solved.tol);
    proper = with_registers(solution);
    start = padded(solution.start.left(states), proper.a.rows() - solution.start.rows(), 0);
    solved.constraints = solution.constraints;
    // Or the shift's rounding would make an integrator stable.
    if (!plant.discrete) proper.a = cleaned(shifted(proper.a, -1), tolerances::kRounding);
  }

  inputs.free = inputs.d.next(proper.b.cols() - inputs.d.end());
  form.input_scales = vstack({scaled.inputs, filled(inputs.free.count, 1, 1)});
  const Dense per_input = (1 / form.input_scales).t();
  static_cast<DenseSystem&>(form) = {proper.a * form.rate, proper.b * form.rate % per_input,
                                     proper.c % form.output_scales,
                                     proper.d % form.output_scales % per_input, plant.discrete};
  for (const Dense& gains : proper.preload) form.preload.push_back(gains % per_input);
  form.start = start / scaled.states.t();
  form.states = start.t() % scaled.states;
  form.constrained = latent;
  form.mixed = scaled.e || even;
  if (even) {
    form.start = form.start * even->inverse;
    form.states = even->basis * form.states;
    for (const Dense& m : {form.c, form.d}) {
      if (with_state) m.rows(form.x).assign(even->basis * m.rows(form.x));
    }
  }
  return solved;
}

// Puts a filter in front of w; inputs that it does not need go unused.
void shape_noise(ExplicitForm& form, const DenseSystem& filter) {
  const Span w = form.inputs.w;
  const Index own = form.a.rows(), added = filter.a.rows(), unused = w.count - filter.d.cols();
  const Dense b = padded(filter.b * form.rate, 0, unused), d = padded(filter.d, 0, unused);
  const Dense to_state = form.b.cols(w), to_output = form.d.cols(w).copy();
  form.a = block_diagonal(form.a, filter.a * form.rate);
  form.a.top(own).beyond(own).assign(to_state * filter.c);
  form.b = padded(form.b, added, 0);
  form.b.cols(w).assign(vstack({to_state * d, b}));
  form.c = hstack({form.c, to_output * filter.c});
  form.d.cols(w).assign(to_output * d);
  for (Dense& gains : form.preload) {
    gains = padded(gains, added, 0);
    gains.cols(w).fill(0);
  }
  form.input_scales.rows(w).fill(1 / largest(1 / form.input_scales.rows(w)));
  form.start = padded(form.start, added, 0);
  form.states = padded(form.states, 0, added);
}

}  // namespace

Indices InputParts::other_than_noise() const {
  Indices others = indices_of(u);
  for (Index column = w.end(); column < free.end(); ++column) others.push_back(column);
  return others;
}

ExplicitForm explicit_form(const SolvedPlant& plant, Coordinates coordinates, bool with_state) {
  const EvenCoordinates* even =
      coordinates == Coordinates::kEven ? plant.even_coordinates() : nullptr;
  Solved solved = solve(plant, even, {}, with_state);
  if (solved.restricts(solved.form.inputs.d)) solved = solve(plant, even, {.d = true}, with_state);
  ExplicitForm& form = solved.form;
  const Span u = form.inputs.u, w = form.inputs.w;
  form.constrained.u = solved.restricts(u);
  form.constrained.w = solved.restricts(w);
  if (form.constrained.u) {
    form.b.cols(u).fill(0);
    form.d.cols(u).fill(0);
    for (const Dense& gains : form.preload) gains.cols(u).fill(0);
  }
  if (form.constrained.w) {
    Polynomial on_noise;
    for (const Dense& coefficient : solved.constraints) on_noise.push_back(coefficient.cols(w));
    shape_noise(form,
                admissible_noise(on_noise, form.input_scales.rows(w), form.discrete, solved.tol));
  }
  return form;
}

ExplicitForm noise_free_motions(const SolvedPlant& plant) {
  return solve(plant, plant.even_coordinates(), {.u = true, .d = true}, false).form;
}

}  // namespace obsfilt::certificate
