// Each entry links the scale of its row to that of its column, and asks to be of one common level.
// With r the logarithm of entry over level, it costs r^2 / 2 below the level and grows like its
// square above. The first is least squares on logarithms, which has one answer even where A is
// triangular; the second is balancing by norms, which keeps tiny entries from inflating the rest.
// The total is convex, and a change of units only shifts its minimum.
#include "scaling/system_matrix.hpp"

#include <cmath>
#include <numbers>
#include <utility>
#include <vector>

#include "dense/components.hpp"
#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "runtime/parallel.hpp"
#include "scaling/noise.hpp"

namespace obsfilt {
namespace {

constexpr int kMostNewtonSteps = 40;
// Less than the rounding to powers of two.
constexpr double kSettledStep = 0.25;
// Scales that nothing determines stay as given: those of the states before all others.
constexpr double kStateInertia = 1e-7;
constexpr double kSignalInertia = 1e-11;
constexpr double kFrozen = 1e100;
// Keeps the Hessian definite in rounding, where its entries span many decades.
constexpr double kDamping = 1e-12;
// Entries on a cycle of A aim this far (as a logarithm) below the level, so that norms decide among
// them: any other scaling would worsen the condition of the eigenvalues.
constexpr float kCycleDrop = 4.6f;
// A long chain can ask for scales that overflow; they are held to 2^+-200.
constexpr double kWidestScale = 200 * std::numbers::ln2;

struct Link {
  int row;
  int column;
  float log_size;
  float weight;
  bool follows_level;
  // Noise resists being enlarged past the level, but does not ask to reach it.
  bool noise;
  // The end that has no other link, as the noise of a single state has none; or else -1.
  int leaf = -1;
};

// The unknowns are the logarithms of the columns' scales, of the rows' own, and last of the level.
class Fit {
 public:
  Fit(std::vector<Link> all_links, Vector all_inertia)
      : links(std::move(all_links)),
        inertia(std::move(all_inertia)),
        logs(Vector::Zero(inertia.size())),
        places_(inertia.size()) {
    std::vector<int> degrees(inertia.size());
    for (const Link& link : links) {
      ++degrees[link.row];
      ++degrees[link.column];
    }
    for (Link& link : links) {
      link.leaf = degrees[link.column] == 1 ? link.column : degrees[link.row] == 1 ? link.row : -1;
      if (link.leaf >= 0) places_[link.leaf] = -1;
    }
    for (int& place : places_) place = place < 0 ? -1 : solved_++;
    for (int& place : places_) place = place < 0 ? solved_ : place;
  }

  void start_by_least_squares() { logs += newton_step(/*quadratic=*/true); }

  void minimize() {
    double least = kInfinity;
    for (int iteration = 0; iteration < kMostNewtonSteps; ++iteration) {
      poll_interrupt();
      Vector step = newton_step(/*quadratic=*/false);
      if (step.lpNorm<Eigen::Infinity>() < kSettledStep) {
        logs += step;
        return;
      }
      if (iteration == 0) least = cost(logs);
      double reached = cost(logs + step);
      for (int halving = 0; halving < 20 && !(reached < least); ++halving) {
        step /= 2;
        reached = cost(logs + step);
      }
      if (!(reached < least)) return;
      // Newton's method descends an exponential by only a half per step.
      for (int doubling = 0; doubling < 8 && reached < least / 2; ++doubling) {
        const double further = cost(logs + 2 * step);
        if (!(further < reached)) break;
        step *= 2;
        reached = further;
      }
      logs += step;
      least = reached;
    }
  }

  Index level() const { return logs.size() - 1; }

  std::vector<Link> links;
  Vector inertia;
  Vector logs;

 private:
  double excess(const Link& link, const Vector& at) const {
    return link.log_size + at[link.column] - at[link.row] - (link.follows_level ? at[level()] : 0);
  }

  static double squared_ratio(double excess) { return std::exp(2 * std::min(excess, 150.0)); }

  double cost(const Vector& at) const {
    double total = 0;
    for (const Link& link : links) {
      const double r = excess(link, at);
      if (r > 0) {
        total += link.weight * (squared_ratio(r) - 1 - 2 * std::min(r, 150.0)) / 4;
      } else if (!link.noise) {
        total += link.weight * r * r / 2;
      }
    }
    return total;
  }

  // A leaf's own equation gives its step from the others', so only those are solved for.
  Vector newton_step(bool quadratic) const {
    struct Leaf {
      const Link& link;
      double slope, curvature, diagonal;
    };
    std::vector<Leaf> leaves;
    leaves.reserve(logs.size() - solved_);
    const int room = solved_ + 1, last = solved_ - 1, one = 1;
    Matrix hessian = Matrix::Zero(room, room);
    Vector reduced = Vector::Zero(room);
    for (const Link& link : links) {
      const double r = excess(link, logs);
      const bool above = r > 0 && !quadratic;
      if (link.noise && !above) continue;
      double curvature = link.weight * (above ? squared_ratio(r) : 1);
      double slope = above ? (curvature - link.weight) / 2 : link.weight * r;
      const double damping = kDamping * curvature;
      if (link.leaf >= 0) {
        const double resistance = damping + inertia[link.leaf], diagonal = curvature + resistance;
        leaves.push_back({link, slope, curvature, diagonal});
        slope *= resistance / diagonal;
        curvature *= resistance / diagonal;
      }
      if (link.follows_level) {
        reduced[last] += slope;
        hessian(last, last) += curvature + damping;
      }
      if (link.row == link.column) continue;
      const int row = places_[link.row], column = places_[link.column];
      reduced[row] += slope;
      reduced[column] -= slope;
      hessian(row, row) += curvature + damping;
      hessian(column, column) += curvature + damping;
      hessian(std::max(row, column), std::min(row, column)) -= curvature;
      if (link.follows_level) {
        hessian(std::max(last, row), std::min(last, row)) += curvature;
        hessian(std::max(last, column), std::min(last, column)) -= curvature;
      }
    }
    Vector step = Vector::Zero(logs.size());
    for (Index i = 0; i < step.size(); ++i) hessian(places_[i], places_[i]) += inertia[i];
    if (!cholesky(hessian.topLeftCorner(solved_, solved_))) return step;
    static const lapack::Routine dpotrs("dpotrs");
    int info = 0;
    dpotrs("L", &solved_, &one, hessian.data(), &room, reduced.data(), &room, &info);
    reduced[solved_] = 0;
    for (Index i = 0; i < step.size(); ++i) step[i] = reduced[places_[i]];
    for (const auto& [link, slope, curvature, diagonal] : leaves) {
      const double moved = excess(link, step) - link.log_size;
      step[link.leaf] = (link.leaf == link.row ? 1 : -1) * (slope + curvature * moved) / diagonal;
    }
    return step;
  }

  // Where each unknown stands among those solved for. The leaves share a spare place after them.
  std::vector<int> places_;
  int solved_ = 0;
};

// Links the entries of a matrix. A crowded row or column shares the level out among its entries.
void add_links(const Matrix& matrix, const Flags& noise, const std::vector<int>& row_unknowns,
               bool follows_level, std::vector<Link>& links) {
  const Matrix counted = (matrix.array() != 0 && !noise).cast<double>();
  const Vector row_share = counted.rowwise().sum().cwiseMax(1).cwiseSqrt().cwiseInverse();
  for (Index j = 0; j < matrix.cols(); ++j) {
    const double column_share = 1 / std::sqrt(std::max(1.0, counted.col(j).sum()));
    for (Index i = 0; i < matrix.rows(); ++i) {
      if (matrix(i, j) == 0) continue;
      const double weight = row_share[i] * column_share;
      const double size = std::min(std::abs(matrix(i, j)), 1e300) / std::sqrt(weight);
      links.push_back({row_unknowns[i], static_cast<int>(j), static_cast<float>(std::log(size)),
                       static_cast<float>(weight), follows_level, noise(i, j)});
    }
  }
}

void tighten_cycles(const SystemMatrix& system, const Flags& noise, Fit& fit) {
  const Index n = system.states;
  const Matrix couplings = noise.topLeftCorner(n, n).select(0, system.table.topLeftCorner(n, n));
  std::vector<Index> component(n);
  for (const auto& block : irreducible_blocks(couplings)) {
    for (const Index state : block) component[state] = block[0];
  }
  bool any = false;
  for (Link& link : fit.links) {
    if (link.row < n && link.column < n && link.row != link.column &&
        component[link.row] == component[link.column]) {
      link.log_size += kCycleDrop;
      any = true;
    }
  }
  fit.inertia[fit.level()] = kFrozen;
  if (any) fit.minimize();
}

void limit_range(Index states, Fit& fit) {
  const double widest = states ? fit.logs.head(states).lpNorm<Eigen::Infinity>() : 0;
  if (widest <= kWidestScale) return;
  fit.logs.head(states) *= kWidestScale / widest;
  fit.inertia.head(states).setConstant(kFrozen);
  fit.start_by_least_squares();
  fit.minimize();
}

double exp_to_power_of_two(double logarithm) {
  return std::exp2(std::clamp(std::round(logarithm / std::numbers::ln2), -1000.0, 1000.0));
}

// Brings each input's column, then each output's row, to the size of A.
void level_signals(const SystemMatrix& system, Scales& scales) {
  Matrix table = scales.rows.cwiseInverse().asDiagonal() * system.table;
  table = table * (scales.columns / scales.size).asDiagonal();
  double size = 1;
  if (const auto a = table.topLeftCorner(system.equations, system.states); a.size() > 0) {
    size = std::max({size, a.colwise().norm().maxCoeff(), a.rowwise().norm().maxCoeff()});
  }
  const auto excess = [&](double norm) {
    return norm > 0 ? exp_to_power_of_two(std::log(norm / size)) : 1;
  };
  for (Index j = system.states; j < table.cols(); ++j) {
    const double factor = excess(table.col(j).norm());
    table.col(j) /= factor;
    scales.columns[j] /= factor;
  }
  for (Index i = system.equations; i < table.rows(); ++i) {
    scales.rows[i] *= excess(table.row(i).norm());
  }
  scales.size *= size;
}

}  // namespace

Scales system_matrix_scales(const SystemMatrix& system, const std::optional<Matrix>& e,
                            bool discrete, double rounding) {
  const Index rows = system.table.rows(), columns = system.table.cols();
  std::vector<int> row_unknowns(rows);
  int count = columns;
  for (Index i = 0; i < rows; ++i) row_unknowns[i] = !e && i < system.states ? i : count++;
  Vector inertia = Vector::Constant(count + 1, kSignalInertia);
  inertia.head(system.states).setConstant(kStateInertia);
  if (e) inertia.segment(columns, system.equations).setConstant(kStateInertia);
  if (discrete) inertia[count] = kFrozen;

  const Noise noise = find_noise(system, e, discrete, rounding);
  std::vector<Link> links;
  links.reserve((system.table.array() != 0).count());
  add_links(system.table, noise.table, row_unknowns, /*follows_level=*/true, links);
  if (e) add_links(*e, noise.e, row_unknowns, /*follows_level=*/false, links);

  Fit fit(std::move(links), std::move(inertia));
  fit.start_by_least_squares();
  fit.minimize();
  if (!e) tighten_cycles(system, noise.table, fit);
  limit_range(system.states, fit);

  Scales scales{Vector(rows), Vector(columns), exp_to_power_of_two(fit.logs[fit.level()])};
  for (Index i = 0; i < rows; ++i) scales.rows[i] = exp_to_power_of_two(fit.logs[row_unknowns[i]]);
  for (Index j = 0; j < columns; ++j) scales.columns[j] = exp_to_power_of_two(fit.logs[j]);
  level_signals(system, scales);
  return scales;
}

}  // namespace obsfilt
