#include "certificate/witness.hpp"

#include "dense/algebra.hpp"
#include "dense/graphs.hpp"
#include "runtime/design_tolerances.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::certificate {
namespace {

// A larger map, between balanced states, comes from modes that plant and follower share.
constexpr double kLargestMap = 1e30;
// The fit costs the cube of the map's entries; this allows about a second.
constexpr Index kMostEntries = 1200;
constexpr int kPasses = 3;

Follower through_own_registers(const ExplicitForm& form, Follower follower, const Dense& t) {
  if (follower.delay == 0) return follower;
  const Span z = form.z, w = form.inputs.w;
  const Dense scales = form.output_scales.rows(z), units = form.input_scales.t();
  // z may hold u and d directly, which s - T x is free of as well.
  const Dense rows = hstack({form.c.rows(z), without_cols(form.d.rows(z) % units, w)}) / scales;
  const Dense right_inverse =
      least_squares(rows, identity(z.count), tolerances::kRepeatedOutput) / scales.t();
  follower.b = follower.b.copy();
  for (int pass = 0; pass < 2; ++pass) {  // The second restores the small entries.
    const Dense by_input = without_cols((follower.b * form.d - t * form.b) % units, w);
    follower.b.cols(z).subtract(hstack({residuals(form, follower, t).state, by_input}) *
                                right_inverse);
  }
  return follower;
}

// What T leaves of both equations, stacked, and the size of the terms of each entry.
struct Miss {
  Dense residual, terms;
};

Miss miss_of(const Dense& modes, const ExplicitForm& form, const Follower& f, const Dense& t) {
  const Dense on_t = vstack({f.a, f.c}), on_c = vstack({f.b, f.d});
  const Dense sizes = abs(modes), longer = padded(t, f.c.rows(), 0);
  const Dense terms = abs(on_t) * abs(t) + abs(on_c) * abs(form.c) * sizes +
                      abs(longer) * sizes.t() * abs(form.a) * sizes;
  return {longer * (modes.t() * form.a * modes) - on_t * t - on_c * (form.c * modes),
          positive_or(terms + row_largest(terms) * tolerances::kLeastTerms, 1)};
}

// Corrects T by least squares on both equations, and gives by how much it then misses the first.
// Each entry of an equation is measured against the terms that sum to it.
double improve_fit(const Dense& modes, const ExplicitForm& form, const Follower& f,
                   const Dense& t) {
  poll_interrupt();
  const Dense a = modes.t() * form.a * modes, on_t = vstack({f.a, f.c});
  const Index width = a.rows();
  // An entry to which no chain leads stays zero, or slow poles would magnify its rounding.
  const Dense linked = paths(f.a) * abs(f.b * (form.c * modes)) * paths(a);
  Indices unknowns;
  for (Index k = 0; k < t.size(); ++k) {
    if (linked(k / width, k % width) != 0) unknowns.push_back(k);
  }
  Dense equations = zeros(on_t.rows() * width, unknowns.size());
  for (Index k = 0; k < equations.cols(); ++k) {
    const Index row = unknowns[k] / width, column = unknowns[k] % width;
    for (Index i = 0; i < on_t.rows(); ++i) equations(i * width + column, k) = on_t(i, row);
    for (Index j = 0; j < width; ++j) equations(row * width + j, k) -= a(column, j);
  }
  const auto by_rows = [](const Dense& m) {
    const Dense entries(m.size(), 1);
    for (Index k = 0; k < m.size(); ++k) entries[k] = m(k / m.cols(), k % m.cols());
    return entries;
  };
  const Miss miss = miss_of(modes, form, f, t);
  equations = equations / by_rows(miss.terms);
  const Dense missed = by_rows(miss.residual / miss.terms);
  const Dense units = positive_or(row_largest(equations.t()), 1);
  const Dense step = least_squares_by_qr(equations / units.t(), missed) / units;
  for (Index k = 0; k < step.rows(); ++k) t(unknowns[k] / width, unknowns[k] % width) += step[k];
  return largest((equations * step - missed).top(t.size()));
}

}  // namespace

bool fits(const Dense& initial_map, const ExplicitForm& form) {
  return initial_map.cols() == form.states.rows();
}

Witness given_witness(const ExplicitForm& form, const Follower& follower,
                      const Dense& initial_map) {
  const Dense t = initial_map * form.states / follower.scales;
  return {through_own_registers(form, follower, t), t};
}

Dense given_map_on(const Dense& modes, const ExplicitForm& form, const Follower& follower,
                   const Dense& initial_map) {
  const Witness given = given_witness(form, follower, initial_map);
  Dense t = given.t * modes, past = form.c.rows(form.z) * modes;
  if (follower.delay == 0) return t * modes.t();
  const Dense back = inverse(modes.t() * form.a * modes);
  Dense entry = -given.follower.b.cols(form.z);
  std::vector<Dense> parts(follower.delay + 1);
  for (Index place = follower.delay; place > 0; --place) {
    past = past * back;
    t = t + entry * past;
    entry = follower.a * entry;
    parts[place] = past / form.output_scales.rows(form.z);
  }
  parts[0] = t;
  return vstack(parts) * modes.t();
}

bool is_followed(const Dense& initial_map, const ExplicitForm& form, const Follower& follower) {
  if (!fits(initial_map, form) || is_zero(initial_map)) return false;
  const Witness given = given_witness(form, follower, initial_map);
  const Miss miss = miss_of(identity(form.a.rows()), form, given.follower, given.t);
  const Index order = given.t.rows();
  return is_within(miss.residual.top(order), miss.terms.top(order) * tolerances::kEntrywise);
}

// Bartels and Stewart's method, with iterative refinement. Shared modes may overflow.
Dense steady_map(const Dense& modes, const ExplicitForm& form, const Follower& follower) {
  const Dense a = modes.t() * form.a * modes, drive = follower.b * form.c * modes;
  Dense t = zeros(drive.rows(), drive.cols());
  if (t.empty()) return t;
  const SchurForm left = schur_form(follower.a), right = schur_form(a);
  for (int pass = 0; pass < kPasses && is_finite(t); ++pass) {
    poll_interrupt();
    const Dense missed = left.basis.t() * (t * a - follower.a * t - drive) * right.basis;
    t = t +
        left.basis * solve_triangular_sylvester(left.form, right.form, missed) * right.basis.t();
  }
  return t;
}

bool offer_maps(const Dense& modes, const ExplicitForm& form, const Follower& follower, bool fit,
                const std::function<bool(const Candidate&)>& accept) {
  const Dense steady = steady_map(modes, form, follower);
  if (largest(steady) < kLargestMap && accept({steady * modes.t(), 0, true})) return true;
  if (!fit || steady.size() > kMostEntries || is_zero(steady)) return false;
  const Dense t = zeros(steady.rows(), steady.cols());
  double bend = 0;
  // Each fit gives the next its weights.
  for (int pass = 0; pass < kPasses; ++pass) bend = improve_fit(modes, form, follower, t);
  return accept({t * modes.t(), bend});
}

}  // namespace obsfilt::certificate
