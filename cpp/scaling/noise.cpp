#include "scaling/noise.hpp"

#include <cmath>

#include "runtime/tolerances.hpp"

namespace obsfilt {
namespace {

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
  const Index on_floor = (entries < ceiling && entries > tolerances::kFloorDepth * ceiling).count();
  return 3 * on_floor > 2 * small && (entries < tolerances::kLikeSize * top).count() == small;
}

// A factorization leaves in each row of B rounding of that row's size, also in the columns of weak
// inputs. An input in small units is told from that by being about as faint in every row.
Matrix input_reference(const ConstRef& b, double rounding) {
  Matrix result(b.rows(), b.cols());
  if (b.size() == 0) return result;
  const Vector in_row = b.rowwise().maxCoeff();
  for (Index j = 0; j < b.cols(); ++j) {
    const double share = (in_row.array() > 0).select(b.col(j).cwiseQuotient(in_row), 0).maxCoeff();
    // Within one column, only the units of the states differ.
    const double in_column = b.col(j).maxCoeff();
    result.col(j) =
        (std::min(1.0, tolerances::kLikeSize / rounding * share) * in_row).cwiseMax(in_column);
  }
  return result;
}

}  // namespace

Noise find_noise(const SystemMatrix& system, const std::optional<Matrix>& e, bool discrete,
                 double rounding) {
  const Index equations = system.equations, states = system.states;
  const Matrix sizes = system.table.cwiseAbs();
  Matrix reference = neighbours(sizes);
  auto of_b = reference.topRightCorner(equations, system.inputs());
  of_b = of_b.cwiseMax(input_reference(sizes.topRightCorner(equations, system.inputs()), rounding));
  auto of_c = reference.bottomLeftCorner(system.outputs(), states);
  const Matrix dual = sizes.bottomLeftCorner(system.outputs(), states).transpose();
  of_c = of_c.cwiseMax(input_reference(dual, rounding).transpose());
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

}  // namespace obsfilt
