#include "subspaces/rounding.hpp"

#include <cmath>

namespace obsfilt::subspaces {
namespace {

constexpr double kLikeSize = 1e-6;
constexpr double kFloorDepth = 1e-8;

double largest(const ConstRef& sizes) { return sizes.size() ? sizes.maxCoeff() : 0; }

// For each entry, the lesser of the largest in its row and the largest in its column.
Matrix neighbours(const ConstRef& sizes) {
  Matrix result(sizes.rows(), sizes.cols());
  if (sizes.size() == 0) return result;
  const Vector in_row = sizes.rowwise().maxCoeff();
  for (Index j = 0; j < sizes.cols(); ++j) result.col(j) = in_row.cwiseMin(sizes.col(j).maxCoeff());
  return result;
}

// A size of A that no scaling of the states changes: that of its cycles of length one and two.
double fastest_cycle(const ConstRef& sizes) {
  const Matrix roots = sizes.cwiseSqrt();
  return largest(roots.cwiseProduct(roots.transpose()));
}

// Whether a few entries of like size stand on an even floor of rounding. Units cannot mimic that:
// they leave exact zeros, or spread the entries over the sizes between and below.
bool has_noise_floor(const ConstRef& sizes, double rounding) {
  const double top = largest(sizes), ceiling = rounding * top;
  const auto entries = sizes.array();
  const Index small = (entries < ceiling).count();
  const Index on_floor = (entries < ceiling && entries > kFloorDepth * ceiling).count();
  return 3 * on_floor > 2 * small && (entries < kLikeSize * top).count() == small;
}

}  // namespace

Noise find_noise(const System& system, const std::optional<Matrix>& e, bool discrete,
                 double rounding) {
  const Index equations = system.equations, states = system.states;
  const Matrix sizes = system.table.cwiseAbs();
  Matrix reference = neighbours(sizes);
  // Within one column of B or one row of C, only the units of the states differ.
  for (Index j = states; j < sizes.cols(); ++j) {
    auto column = reference.col(j).head(equations);
    column = column.cwiseMax(largest(sizes.block(0, j, equations, 1)));
  }
  for (Index i = equations; i < sizes.rows(); ++i) {
    auto row = reference.row(i).head(states);
    row = row.cwiseMax(largest(sizes.block(i, 0, 1, states)));
  }
  // A is not judged by B and C, whose size depends on the units of the inputs and outputs.
  const auto a = sizes.topLeftCorner(equations, states);
  auto reference_of_a = reference.topLeftCorner(equations, states);
  Noise noise;
  if (e) {
    const Matrix sizes_of_e = e->cwiseAbs();
    const bool timed = !discrete && largest(a) > 0 && largest(sizes_of_e) > 0;
    const double rate = timed ? largest(a) / largest(sizes_of_e) : 1;
    reference_of_a = neighbours(a.cwiseMax(rate * sizes_of_e));
    noise.e = rate * sizes_of_e.array() < rounding * reference_of_a.array();
  } else {
    // The cycles of a chain of integrators are themselves made of rounding.
    const double own_rate = has_noise_floor(a, rounding) ? largest(a) : fastest_cycle(a);
    const double rate = std::max(own_rate, discrete ? 1.0 : 0.0);
    reference_of_a = neighbours(a).cwiseMax(rate);
    reference_of_a.diagonal().setConstant(rate);
  }
  noise.table = sizes.array() < rounding * reference.array();
  return noise;
}

}  // namespace obsfilt::subspaces
