// With a singular E, the state splits as x = V1 x1 + V2 x2 (see structure/descriptor.hpp). At index
// one the algebraic equations give x2, which leaves a state-space equation for x1 = V1' x. That is
// sampled, and the algebraic equations are kept, with the mean of w in them.
#include "sampling/discretize.hpp"

#include <cmath>

#include "dense/algebra.hpp"
#include "sampling/sampler.hpp"
#include "structure/descriptor.hpp"

namespace obsfilt {
namespace {

// From [A, B, Bw], in which B has so many columns.
StateEquation from_columns(const Dense& table, Index states, Index inputs) {
  return {std::nullopt, table.left(states), table.cols({states, inputs}),
          table.beyond(states + inputs)};
}

StateEquation sample_state_space(const StateEquation& equation, double h) {
  const Interval step = Sampler(equation.a, equation.b, equation.bw).over(h, NoiseColumns::kFewest);
  return {std::nullopt, step.transition, step.held, hstack({step.by_mean, step.beyond_mean})};
}

// The split of a balanced E, with no vector that mixes its uncoupled parts.
Compression split_by_parts(const Dense& e) {
  const Dense axes = identity(e.rows());
  std::vector<Dense> image, cokernel, values, coimage, kernel;
  for (const auto& [rows, columns] : uncoupled_parts(e)) {
    const Compression part = RankRule().compress(take_cols(take_rows(e, rows), columns), 1);
    const Dense left = take_cols(axes, rows), right = take_cols(axes, columns);
    image.push_back(left * part.image);
    cokernel.push_back(left * part.cokernel);
    values.push_back(part.values);
    coimage.push_back(right * part.coimage);
    kernel.push_back(right * part.kernel);
  }
  return {hstack(image), hstack(cokernel), vstack(values), hstack(coimage), hstack(kernel)};
}

StateEquation sample_descriptor(const StateEquation& equation, double h) {
  const Index n = equation.a.rows(), inputs = equation.b.cols();
  const auto [rows, columns] = pencil_scales(*equation.e, equation.a);
  const Compression split = split_by_parts(*equation.e % rows % columns.t());
  // The equations are in the states x / columns.
  const Dense table = hstack({equation.a % columns.t(), equation.b, equation.bw}) % rows;
  const SemiExplicit parts = semi_explicit(split, table);
  const Dense sizes = abs(split.cokernel.t()) * row_largest(table.left(n));
  const Dense algebraic = parts.algebraic / positive_or(sizes, 1);
  const Dense pivot = algebraic.left(n) * split.kernel;
  if (RankRule().rank(singular_values(pivot), 1) < pivot.rows()) throw HigherIndex{};

  const Dense by_x2 = parts.differential.left(n) * split.kernel;
  StateEquation slow =
      from_columns(parts.differential - by_x2 * solve(pivot, algebraic), n, inputs);
  slow.a = slow.a * split.coimage;
  slow = sample_state_space(slow, h);

  const StateEquation kept = from_columns(algebraic, n, inputs);
  const Dense to_x1 = split.coimage.t() / columns.t();
  const Dense averaged = padded(kept.bw / std::sqrt(h), 0, slow.bw.cols() - kept.bw.cols());
  return {padded(to_x1, pivot.rows(), 0), vstack({slow.a * to_x1, kept.a / columns.t()}),
          vstack({slow.b, kept.b}), vstack({slow.bw, averaged})};
}

}  // namespace

StateEquation discretize(const StateEquation& equation, double h) {
  if (!equation.e || is_identity(*equation.e)) return sample_state_space(equation, h);
  const auto solved = divide_by_e(*equation.e, equation.a, hstack({equation.b, equation.bw}));
  if (!solved) return sample_descriptor(equation, h);
  return sample_state_space(from_columns(*solved, equation.a.cols(), equation.b.cols()), h);
}

}  // namespace obsfilt
