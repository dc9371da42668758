#include "gains/noise_zeros.hpp"

#include <cmath>

#include "dense/algebra.hpp"
#include "gains/natural_sizes.hpp"
#include "runtime/parallel.hpp"
#include "structure/rank_rule.hpp"

namespace obsfilt {
namespace {

using tolerances::kNoiseZero;
using tolerances::kZeroScatter;

// The highest multiplicity of a zero that is looked for.
constexpr std::size_t kMultiplicity = 6;
// Each costs a singular value decomposition.
constexpr std::size_t kMostPoints = 12;
constexpr int kSweeps = 8;
// Beyond this multiple of A and B, the coupling through inv(D) would swamp the zeros.
constexpr double kLargestCoupling = 1e3;

Dense row_units(const Dense& m) { return positive_or(row_largest(m), 1); }

// [A B; C D], with sensors of unit size.
class NoisePencil {
 public:
  explicit NoisePencil(const LaggedProblem& k) : n_(k.a.rows()) {
    const Dense sensors = hstack({k.c, k.d});
    table_ = vstack({hstack({k.a, k.b}), sensors / row_units(sensors)});
  }

  // The pencil at a point, with rows and columns of size 1, and what divided the columns. At a
  // complex point it is [re, -im; im, re], which has each singular value twice.
  struct Equilibrated {
    Dense matrix, divisors;
  };
  Equilibrated at(Complex point) const {
    poll_interrupt();
    const Dense shift = padded(identity(n_), table_.rows() - n_, table_.cols() - n_);
    Dense sizes = abs(table_) + shift * std::abs(point);
    Dense rows = filled(table_.rows(), 1, 1), columns = filled(table_.cols(), 1, 1);
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
      const Dense by_row = sqrt(row_units(sizes)), by_column = sqrt(row_units(sizes.t()));
      sizes = sizes / by_row / by_column.t();
      rows = rows % by_row;
      columns = columns % by_column;
    }
    const Dense re = (table_ - shift * point.real()) / rows / columns.t();
    if (point.imag() == 0) return {re, columns};
    const Dense im = shift * -point.imag() / rows / columns.t();
    return {vstack({hstack({re, -im}), hstack({im, re})}), vstack({columns, columns})};
  }

  // Whether the rows are dependent at a point, with each entry judged by its own size.
  bool has_zero_at(Complex point) const {
    const Dense matrix = at(point).matrix;
    return RankRule(kNoiseZero).rank(singular_values(matrix), 1) < matrix.rows();
  }

  // The zeros of a square system made of some of the noises, which include the true ones.
  Modes candidates() const {
    const Dense a = table_.top(n_).left(n_), b = table_.top(n_).beyond(n_);
    const Dense c = table_.below(n_).left(n_), d = table_.below(n_).beyond(n_), rows = row_units(d);
    const auto [left, values, right] = thin_svd(d / rows);
    if (RankRule(tolerances::kClearFeedthrough).rank(values, 1) == values.rows()) {
      const Dense coupling = b * right / values.t() * left.t() * (c / rows);
      if (largest(coupling) <= kLargestCoupling * largest(table_.top(n_))) {
        return modes_of(a - coupling);
      }
    }
    const Dense noise = table_.beyond(n_), weights = uneven_weights(d.size());
    const Dense mixture = Dense::borrowed(weights.data(), d.cols(), d.rows(), 1, d.cols());
    return finite_modes(hstack({table_.left(n_), noise / row_units(noise.t()).t() * mixture}),
                        padded(identity(n_), d.rows(), d.rows()));
  }

 private:
  Index n_;
  Dense table_;
};

// The boundary points around which the candidates crowd as they would around a zero.
Modes suspects(const Modes& candidates, double scale, bool discrete) {
  if (scale == 0) {
    for (const Complex zero : candidates) scale = std::max(scale, std::abs(zero));
  }
  if (scale == 0) scale = 1;
  Modes near, points, crowded;
  for (const Complex zero : candidates) {
    const double margin = discrete ? std::abs(zero) - 1 : zero.real() / scale;
    if (std::abs(margin) < kZeroScatter && zero.imag() > 0) near.push_back(zero);
  }
  // The centre of a scattered multiple zero is accurate, though no member is.
  for (const Complex zero : near) {
    Complex total = 0;
    double count = 0;
    for (const Complex other : near) {
      if (std::abs(other - zero) < kZeroScatter * std::abs(zero) / 4) total += other, ++count;
    }
    points.push_back(total / count);
  }
  points.insert(points.end(), near.begin(), near.end());
  for (Complex& point : points)
    point = discrete ? point / std::abs(point) : Complex(0, point.imag());
  if (discrete) points.insert(points.begin(), -1.0);
  points.insert(points.begin(), discrete ? 1.0 : 0.0);

  for (const Complex point : points) {
    if (std::find(crowded.begin(), crowded.end(), point) != crowded.end()) continue;
    std::vector<double> distances;
    for (const Complex zero : candidates) distances.push_back(std::abs(zero - point) / scale);
    std::sort(distances.begin(), distances.end());
    double crowding = 1;
    for (std::size_t k = 0; k < std::min(kMultiplicity, distances.size()); ++k) {
      crowding *= std::min(distances[k], 1.0);
    }
    if (crowding < 1e3 * kNoiseZero && crowded.size() < kMostPoints) crowded.push_back(point);
  }
  return crowded;
}

}  // namespace

Modes boundary_zeros(const LaggedProblem& problem) {
  if (problem.a.empty() || problem.d.cols() < problem.d.rows()) return {};
  const EvenProblem k = with_even_states(problem);
  const NoisePencil pencil(k);
  // With a singular innovation covariance, every point is a zero.
  if (k.discrete && k.d.rows() > 0 && pencil.has_zero_at({0.28, 0.96})) return {};
  const double scale = k.discrete ? 1 : largest(row_sums(abs(k.a.t())));
  Modes found;
  for (const Complex point : suspects(pencil.candidates(), scale, k.discrete)) {
    const bool known = std::any_of(found.begin(), found.end(), [&](Complex zero) {
      return std::abs(point - zero) <= kZeroScatter * std::abs(point);
    });
    if (known || !pencil.has_zero_at(point)) continue;
    // Scatter around a multiple zero at the origin is no oscillation.
    const bool at_origin = !found.empty() && found[0] == 0.0 && pencil.has_zero_at(point / 2.0);
    if (!at_origin) found.push_back(point);
  }
  return found;
}

double gain_at_zero(const LaggedProblem& problem, Complex zero) {
  const EvenProblem k = with_even_states(problem);
  const auto [matrix, divisors] = NoisePencil(k).at(zero);
  const Dense unseen = RankRule(kNoiseZero).compress(matrix, 1).kernel / divisors;
  Dense to_z = hstack({k.z, k.zw}), to_w = eye(k.b.cols(), to_z.cols(), k.a.rows());
  if (zero.imag() != 0) {
    to_z = block_diagonal(to_z, to_z);
    to_w = block_diagonal(to_w, to_w);
  }
  const Dense noise = (to_w * unseen).t();
  const double rounding = kEpsilon * std::max(noise.rows(), noise.cols());
  return largest(singular_values(least_squares(noise, (to_z * unseen).t(), rounding)));
}

}  // namespace obsfilt
