#include "filtering/step.hpp"

#include <string>

#include "filtering/layout.hpp"
#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::recursion {
namespace {

// A product by single entries pays from this many states, if at most this share is not zero.
constexpr Index kLeastSparse = 32;
constexpr double kSparseShare = 0.06;

Rows lay_out(const VaryingPlant& plant, Index past_rows) {
  const Index x = padded(plant.sensors()), z = x + padded(plant.states());
  const Index past = z + padded(plant.targets());
  return {x, z, past, past + padded(past_rows)};
}

}  // namespace

Step::Step(const VaryingPlant& plant, Index past_rows)
    : plant(plant),
      states(plant.states()),
      sensors(plant.sensors()),
      targets(plant.targets()),
      rows(lay_out(plant, past_rows)),
      model(Matrix::Zero(rows.past, padded(states) + plant.inputs() + plant.noises())),
      multipliers(Matrix::Zero(rows.end, padded(sensors))),
      variances(Vector::Zero(padded(sensors))),
      first_noise_(padded(states) + plant.inputs()) {
  const auto add_columns = [&](Index column, const PackedStack& y, const PackedStack& x,
                               const PackedStack& z) {
    const Index top = column * rows.past;
    pending_.insert(pending_.end(), {{y, top}, {x, top + rows.x}, {z, top + rows.z}});
  };
  add_columns(0, plant.c, plant.a, plant.cz);
  add_columns(padded(states), plant.du, plant.bu, plant.dzu);
  add_columns(first_noise_, plant.dw, plant.bw, plant.dzw);
}

void Step::load(Index step) {
  for (const auto& [source, offset] : pending_) {
    rows_to_columns(source.at(step), source.rows, source.columns, model.data() + offset, rows.past);
  }
  if (number < 0) {
    std::erase_if(pending_, [](const Block& block) { return !block.source.varies(); });
    index_entries();
  }
  number = step;
}

void Step::index_entries() {
  entries_.clear();
  column_starts_.clear();
  if (states < kLeastSparse || plant.a.varies() || plant.c.varies() || plant.cz.varies()) return;
  if ((model.leftCols(states).array() != 0).count() > kSparseShare * rows.past * states) return;
  for (Index j = 0; j < states; ++j) {
    column_starts_.push_back(std::ssize(entries_));
    for (Index i = 0; i < rows.past; ++i) {
      if (model(i, j) != 0) entries_.push_back({i, model(i, j)});
    }
  }
  column_starts_.push_back(std::ssize(entries_));
}

template <bool kSquares>
void Step::multiply_sparse(const double* state, double* out) const {
  std::fill_n(out, rows.past, 0.0);
  for (Index j = 0; j < states; ++j) {
    if (state[j] == 0) continue;
    for (Index k = column_starts_[j]; k < column_starts_[j + 1]; ++k) {
      const double term = entries_[k].value * state[j];
      out[entries_[k].row] += kSquares ? term * term : term;
    }
  }
}
template void Step::multiply_sparse<false>(const double*, double*) const;

void Step::multiply_squares(const double* state, double* out) {
  if (is_sparse()) return multiply_sparse<true>(state, out);
  const Weights weights{state};
  sum_columns(state_columns(), out, [=](simd::Lanes entries, Index j) {
    const simd::Lanes terms = entries * weights[j];
    return terms * terms;
  });
}

void Step::drop_faint_couplings() {
  auto a = model.block(rows.x, 0, states, states);
  const auto are_faint = [](double first, double second, double other_product) {
    const double bound = tolerances::kFaint * tolerances::kFaint * std::abs(other_product);
    return first != 0 && second != 0 && first * first < bound && second * second < bound;
  };
  // The ends of a finely sampled chain are coupled as faintly, but truly: through the states
  // between them. So the pair must be a block with modes of its own, and must turn.
  const auto is_rotation = [&](Index i, Index j) {
    bool is_driven = false, drives = false;
    for (Index k = 0; k < states && !(is_driven && drives); ++k) {
      if (k == i || k == j) continue;
      is_driven |= a(i, k) != 0 || a(j, k) != 0;
      drives |= a(k, i) != 0 || a(k, j) != 0;
    }
    return !(is_driven && drives) && (a(i, j) < 0) != (a(j, i) < 0);
  };
  for (Index j = 0; j < states; ++j) {
    for (Index i = 0; i < j; ++i) {
      if (are_faint(a(i, j), a(j, i), a(i, i) * a(j, j)) && is_rotation(i, j)) {
        a(i, j) = a(j, i) = 0;
      } else if (are_faint(a(i, i), a(j, j), a(i, j) * a(j, i)) && is_rotation(i, j)) {
        a(i, i) = a(j, j) = 0;
      }
    }
  }
  if (is_sparse()) index_entries();
}

void Step::fail(Trouble trouble) const {
  const std::string unseen =
      "either an unstable mode goes unseen by the sensors, and should be removed from the plant, "
      "or ";
  const std::string explanations[] = {
      "overflows: " + unseen + "P0 or the noise is too large for double precision",
      "swamps a reading: " + unseen +
          "a sensor is too precise for double precision, and needs more noise",
      "swamps a reading: " + unseen +
          "the start is too vague for double precision, and should be diffuse"};
  throw AccuracyError("at step " + std::to_string(number) + " the covariance of the state " +
                      explanations[trouble]);
}

}  // namespace obsfilt::recursion
