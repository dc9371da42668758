// Fast, then checked, then careful. Doubling, doubling from a shifted start and the extended pencil
// each offer a solution in turn, and Newton's method judges it.
#include "equations/riccati.hpp"

#include <algorithm>
#include <utility>

#include "dense/decompositions.hpp"
#include "equations/lyapunov_operator.hpp"
#include "equations/riccati_doubling.hpp"
#include "equations/riccati_newton.hpp"
#include "equations/riccati_pencil.hpp"
#include "equations/rounding.hpp"
#include "runtime/errors.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/powers_of_two.hpp"
#include "subspaces/hidden_modes.hpp"

namespace obsfilt {
namespace {

// Beyond this the QZ algorithm takes minutes, during which it cannot be interrupted.
constexpr Index kMostStatesInPencil = 600;
// The continuous equation factors a matrix of twice its order, which wakes the threads of BLAS
// sooner.
constexpr Index kMostSerialContinuousStates = 48;
// Any positive number serves; a round one would more often cancel an indefinite r.
constexpr double kShift = 0.73;
constexpr double kWorthRescaling = 64;

// About the size of x, if b has to stabilize a mode. Balancing has brought the rest of x to 1.
double stabilizing_size(const RiccatiProblem& p) {
  double authority = 0;
  for (Index j = 0; j < p.b.cols(); ++j) {
    authority = std::max(authority, p.b.col(j).squaredNorm() / std::abs(p.r(j, j)));
  }
  return std::max(1.0, power_of_two(rates(p.time, p.a).lpNorm<Eigen::Infinity>() / authority));
}

// Solves for x - shift I. Unlike the plain iteration, this one needs no inverse of a discrete r,
// and finds the stabilizing solution even if q misses an unstable mode.
Attempt attempt_shifted_doubling(RiccatiProblem p) {
  const double shift = kShift * stabilizing_size(p);
  if (p.time == Time::kDiscrete) {
    symmetric_gemm(shift, p.a, Op::kTransposed, p.a, Op::kPlain, 1, p.q);
    symmetric_gemm(shift, p.b, Op::kTransposed, p.b, Op::kPlain, 1, p.r);
    gemm(shift, p.a, Op::kTransposed, p.b, Op::kPlain, 1, p.s);
    p.q.diagonal().array() -= shift;
  } else {
    p.q += shift * (p.a + p.a.transpose());
    p.s += shift * p.b;
  }
  Attempt attempt = attempt_doubling(p);
  attempt.x.diagonal().array() += shift;
  return attempt;
}

// The modes that b cannot move, of those that are not clearly stable.
ComplexVector fixed_unstable_modes(const BalancedRiccati& equation) {
  const Time time = equation.problem().time;
  Matrix a = equation.divide(equation.problem().a), b = equation.divide(equation.problem().b);
  // In these units no path from an input to a state is weak beside the modes, whatever q weighs.
  Matrix paths = a;
  paths.diagonal().setConstant(a.diagonal().lpNorm<Eigen::Infinity>());
  const Vector units = lyapunov_scales(Time::kContinuous, paths, b.cwiseAbs2().rowwise().sum());
  a = (units.cwiseInverse().asDiagonal() * a * units.asDiagonal()).transpose().eval();
  b = units.cwiseInverse().asDiagonal() * b;
  const double size = a.isZero(0) ? 1 : a.lpNorm<Eigen::Infinity>();
  SystemMatrix dual{Matrix(a.rows() + b.cols(), a.rows()), a.rows(), a.rows()};
  dual.table.topRows(a.rows()) = a / size;
  for (Index j = 0; j < b.cols(); ++j) dual.table.row(a.rows() + j) = b.col(j).normalized();
  subspaces::RankRule rule{tolerances::kFixedModeRank};
  const subspaces::Split hidden = subspaces::hidden_modes(dual, rule);
  const auto basis = hidden.basis.leftCols(hidden.dim);
  ComplexVector modes = eigenvalues(transpose_times(basis, times(a, basis)));
  const auto end = std::remove_if(modes.begin(), modes.end(), [&](Complex mode) {
    return stability_margin(time, mode) > tolerances::kDataRounding * a.rows() * size;
  });
  return modes.head(end - modes.begin());
}

class CarefulSolver {
 public:
  CarefulSolver(RiccatiProblem problem, Effort effort)
      : equation_(std::move(problem)), thorough_(effort == Effort::kFull) {}

  // `first` is what doubling made of the problem as it was given, if that has no e.
  RiccatiSolution solve(Attempt first) {
    if (equation_.singular_descriptor()) return {Outcome::kSingularDescriptor};
    if (has_singular_continuous_weight()) return {Outcome::kSingularWeight};
    if (equation_.has_descriptor()) {
      first = from_explicit(attempt_doubling(equation_.explicit_form()));
    } else {
      first.x = equation_.to_balanced(first.x);
    }
    if (first.progress == Progress::kStalled && !thorough_) return {};
    judge(std::move(first));
    if (!verdict_.final) judge(from_explicit(attempt_shifted_doubling(equation_.explicit_form())));
    if (!verdict_.solution.solved()) {
      if (!thorough_) return verdict_.final ? std::move(verdict_.solution) : RiccatiSolution{};
      follow_up();
    }
    return equation_.to_original(std::move(verdict_.solution));
  }

 private:
  bool has_singular_continuous_weight() const {
    const RiccatiProblem& p = equation_.problem();
    return p.time == Time::kContinuous &&
           is_singular(Lu(p.r).solve(Matrix::Identity(p.r.rows(), p.r.rows())), p.r.cwiseAbs());
  }

  Attempt from_explicit(Attempt attempt) const {
    attempt.x = equation_.from_explicit(std::move(attempt.x));
    return attempt;
  }

  // Keeps the verdict that tells most.
  void judge(Attempt attempt) {
    if (attempt.progress == Progress::kBrokeDown) return;
    if (attempt.progress == Progress::kStalled && !thorough_) return;
    Verdict verdict = refine_riccati(equation_, std::move(attempt.x));
    if (verdict.final || verdict_.solution.outcome == Outcome::kUnverified) {
      verdict_ = std::move(verdict);
    }
  }

  void follow_up() {
    try {
      const RiccatiProblem& p = equation_.problem();
      const bool affordable = p.a.rows() <= kMostStatesInPencil;
      if (!verdict_.final && affordable) use_pencil();
      if (verdict_.solution.solved()) return;
      // A singular pencil has modes everywhere, so blaming one would mislead.
      if (affordable && RiccatiPencil(p, 1).singular())
        verdict_.solution = {Outcome::kSingularWeight};
      ComplexVector fixed = fixed_unstable_modes(equation_);
      if (fixed.size() > 0)
        verdict_.solution = {Outcome::kNotStabilizable, {}, {}, std::move(fixed)};
    } catch (const AccuracyError&) {
      // A decomposition failed, which leaves the verdict as it was.
    }
  }

  void use_pencil() {
    const RiccatiProblem& p = equation_.problem();
    RiccatiPencil pencil(p, 1);
    judge({Progress::kConverged, pencil.solve()});
    // Under a high gain, balancing suits the fast modes and drowns the slow ones, whose x is
    // larger.
    const double slow = power_of_two(p.q.lpNorm<Eigen::Infinity>() / p.a.lpNorm<Eigen::Infinity>());
    const double size = std::max(slow, stabilizing_size(p));
    if (!verdict_.final && size > kWorthRescaling)
      judge({Progress::kConverged, RiccatiPencil(p, size).solve()});
    if (verdict_.final) return;
    // What Newton's method met on its way from a poor start says nothing about the equation.
    ComplexVector modes = pencil.boundary_modes();
    const Outcome outcome = modes.size() > 0 ? Outcome::kBoundaryModes : Outcome::kUnverified;
    verdict_.solution = {outcome, {}, {}, std::move(modes)};
  }

  const BalancedRiccati equation_;
  const bool thorough_;
  Verdict verdict_;
};

RiccatiSolution solve_carefully(RiccatiProblem p, Attempt first, Effort effort) {
  for (const Matrix* matrix : {&p.a, &p.b, &p.q, &p.r, &p.s, &p.e}) {
    if (!matrix->allFinite()) return {};
  }
  return CarefulSolver(std::move(p), effort).solve(std::move(first));
}

RiccatiProblem problem_of(const RiccatiBatch& batch, Index i) {
  return {batch.time,        batch.a.matrix(i), batch.b.matrix(i), batch.q.matrix(i),
          batch.r.matrix(i), batch.s.matrix(i), batch.e.matrix(i)};
}

std::optional<Failure> solve_range(const RiccatiBatch& batch, const RiccatiResults& results,
                                   Effort effort, Index first, Index count) {
  const Index n = batch.states, m = batch.inputs;
  const bool is_explicit = batch.e.data == nullptr;
  Progress progress[kTaskSize] = {};
  if (is_explicit) double_riccati(batch, first, count, results.x, results.gain, progress);
  for (Index i = first; i < first + count; ++i) {
    if (results.outcomes != nullptr) results.outcomes[i] = Outcome::kSolved;
    if (progress[i - first] == Progress::kVerified) continue;
    Eigen::Map<Matrix> x(results.x + i * n * n, n, n);
    Attempt attempt{progress[i - first], is_explicit ? Matrix(x) : Matrix()};
    RiccatiSolution solution = solve_carefully(problem_of(batch, i), std::move(attempt), effort);
    if (solution.solved()) {
      x = solution.x;
      if (results.gain == nullptr) continue;
      Eigen::Map<RowMajorMatrix>(results.gain + i * m * n, m, n) = solution.gain;
    } else if (results.outcomes != nullptr) {
      results.outcomes[i] = solution.outcome;
    } else {
      return Failure{i, solution.outcome, std::move(solution.modes)};
    }
  }
  return std::nullopt;
}

}  // namespace

RiccatiSolution solve_riccati(const RiccatiProblem& problem, Effort effort) {
  if (problem.a.size() == 0) return {Outcome::kSolved, {}, Matrix(problem.b.cols(), 0)};
  Attempt first = problem.e.size() == 0 ? attempt_doubling(problem) : Attempt{};
  if (first.progress != Progress::kVerified)
    return solve_carefully(problem, std::move(first), effort);
  return {Outcome::kSolved, std::move(first.x), std::move(first.gain), {}, true};
}

std::optional<Failure> solve_riccati_batch(const RiccatiBatch& batch, const RiccatiResults& results,
                                           Effort effort, int threads) {
  if (batch.states == 0) {
    if (results.outcomes != nullptr) std::fill_n(results.outcomes, batch.count, Outcome::kSolved);
    return std::nullopt;
  }
  const auto solve = [&](Index first, Index count) {
    return solve_range(batch, results, effort, first, count);
  };
  const Index most_states =
      batch.time == Time::kDiscrete ? kLargestSerialOrder : kMostSerialContinuousStates;
  if (batch.states > most_states || batch.inputs > kLargestSerialOrder) threads = 1;
  return share_out(batch.count, batch.states, threads, std::cref(solve));
}

}  // namespace obsfilt
