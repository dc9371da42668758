#include "subspaces/staircase.hpp"

#include <cmath>
#include <numeric>
#include <random>
#include <utility>

#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "dense/reflection.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"

namespace obsfilt::subspaces {
namespace {

// Each doubtful step costs a Schur decomposition.
constexpr std::size_t kMostDoubts = 4;

Vector singular_values(const ConstRef& block) {
  if (block.rows() == 1 && block.cols() > 0) return Vector::Constant(1, block.norm());
  return svd(block, Vectors::kNone).values;
}

// Combines the rows so that in the given columns they are orthogonal, the longest first.
void sort_rows(Matrix& rows, Index first_column, Index columns) {
  if (rows.rows() == 1) return;
  const Vectors vectors = rows.rows() > columns ? Vectors::kFull : Vectors::kThin;
  rows = transpose_times(svd(rows.middleCols(first_column, columns), vectors).u, rows);
}

}  // namespace

Staircase::Staircase(const SystemMatrix& system, RankRule rule)
    : states_(system.states),
      rule_(rule),
      dynamics_(system.table.topRows(states_)),
      pinned_(std::min(system.inputs(), system.outputs()), system.table.cols()),
      outputs_(system.table.bottomRows(system.outputs())),
      order_(states_),
      reflections_(Matrix::Zero(states_, states_)),
      factors_(states_),
      work_(system.table.rows() + system.table.cols()) {
  std::iota(order_.begin(), order_.end(), 0);
}

void Staircase::run(Index last_step) {
  do {
    eliminate_pinned_inputs();
    pin_inputs();
  } while (steps_ != last_step && deflate_states());
}

void Staircase::eliminate_pinned_inputs() {
  const Index count = outputs_.rows();
  Vector column(count + 1);
  for (Index pin = 0; pin < pinned_count_ && count > 0; ++pin) {
    column << pinned_(pin, states_ + pin), outputs_.col(states_ + pin);
    const Reflection reflection(column);
    if (reflection.factor == 0) continue;
    const auto tail = reflection.v.tail(count);
    for (Index j = deflated_; j < outputs_.cols(); ++j) {
      const double shift = reflection.factor * (pinned_(pin, j) + tail.dot(outputs_.col(j)));
      pinned_(pin, j) -= shift;
      outputs_.col(j) -= shift * tail;
    }
    outputs_.col(states_ + pin).setZero();
    rounding_ += kEpsilon;
  }
}

void Staircase::pin_inputs() {
  const Index first = states_ + pinned_count_, free = outputs_.cols() - first;
  const Vector values = singular_values(outputs_.rightCols(free));
  const double threshold =
      std::clamp(10 * rounding_, rule_.tolerance, tolerances::kMostAmplification * rule_.tolerance);
  const Index rank = rule_.rank(values, threshold);
  if (rank == 0) return;
  if (outputs_.rows() > 1) rounding_ += kEpsilon;
  sort_rows(outputs_, first, free);
  for (Index row = 0; row < rank; ++row) {
    const Index columns = free - row;
    const Reflection reflection(outputs_.row(row).tail(columns).transpose());
    reflection.apply("R", dynamics_.bottomRightCorner(states_ - deflated_, columns), work_);
    reflection.apply("R", pinned_.topRightCorner(pinned_count_, columns), work_);
    reflection.apply("R", outputs_.bottomRightCorner(outputs_.rows() - row, columns), work_);
    outputs_.row(row).segment(first, row).setZero();
    pinned_.row(pinned_count_++) = outputs_.row(row);
  }
  outputs_ = outputs_.bottomRows(outputs_.rows() - rank).eval();
  outputs_.rightCols(free).setZero();

  const bool weak = steps_ > 0 && values[rank - 1] < tolerances::kStaircaseSafety * rounding_;
  if (weak && before_weak_pinning_.size() < kMostDoubts)
    before_weak_pinning_.push_back(last_pinning_);
  last_pinning_ = steps_;
  amplify_rounding(values[rank - 1]);
}

bool Staircase::deflate_states() {
  const Index first = deflated_, left = states_ - first;
  const Vector values = singular_values(outputs_.middleCols(first, left));
  const Index rank = rule_.rank(values, rule_.tolerance);
  if (rank == 0) return false;
  if (rank < outputs_.rows()) {
    sort_rows(outputs_, first, left);
    outputs_ = outputs_.topRows(rank).eval();
  }
  for (Index output = 0; output < rank; ++output) deflate_state(output);
  outputs_ = dynamics_.middleRows(first, rank);
  ++steps_;
  double log_pivot = 0;
  for (Index i = 0; i < rank; ++i) log_pivot += std::log(values[i]);
  log_pivots_.push_back(log_pivot);
  amplify_rounding(values[rank - 1]);
  return true;
}

// Turns the basis so that, of the states that are left, this output sees only the first.
void Staircase::deflate_state(Index output) {
  poll_interrupt();
  const Index state = deflated_, left = states_ - state, step_start = state - output;
  // With the largest entry as the pivot, states that the output does not see are not touched.
  Index pivot = 0;
  outputs_.row(output).segment(state, left).cwiseAbs().maxCoeff(&pivot);
  swap_states(state, state + pivot);
  const Reflection reflection(outputs_.row(output).segment(state, left).transpose());
  reflection.apply("R", outputs_.block(output, state, outputs_.rows() - output, left), work_);
  reflection.apply("R", pinned_.block(0, state, pinned_count_, left), work_);
  reflection.apply("R", dynamics_.block(step_start, state, states_ - step_start, left), work_);
  reflection.apply("L", dynamics_.bottomRightCorner(left, dynamics_.cols() - state), work_);
  reflections_.col(state).tail(left) = reflection.v;
  factors_[state] = reflection.factor;
  if (reflection.factor != 0) rounding_ += kEpsilon;
  ++deflated_;
}

void Staircase::swap_states(Index first, Index second) {
  if (first == second) return;
  std::swap(order_[first], order_[second]);
  for (Matrix* matrix : {&dynamics_, &outputs_}) matrix->col(first).swap(matrix->col(second));
  pinned_.col(first).head(pinned_count_).swap(pinned_.col(second).head(pinned_count_));
  dynamics_.row(first).swap(dynamics_.row(second));
  reflections_.row(first).head(first).swap(reflections_.row(second).head(first));
}

void Staircase::amplify_rounding(double pivot) {
  // A pivot near the size of the system may still be half that of the modes behind it.
  rounding_ = std::min(1.0, rounding_ / std::min(pivot, 0.5));
}

std::vector<Index> Staircase::doubtful_steps() const {
  std::vector<Index> steps = before_weak_pinning_;
  if (last_pinning_ < steps_ && tolerances::kStaircaseSafety * rounding_ > rule_.tolerance)
    steps.push_back(last_pinning_);
  return steps;
}

// Step k scales the k-th and all later block rows of the observability matrix, so its determinant
// is a product of powers of the pivots, which the staircase gets right for data within rounding. It
// also has a factor for each mode, which is how much the outputs see of that mode's eigenvector. So
// a disturbance of the outputs changes it by about the disturbance over the least such factor.
double Staircase::least_visibility(Staircase paused) const {
  std::minstd_rand generator;
  const auto disturb = [&](Matrix& rows, double size) {
    for (Index j = paused.deflated_; j < states_; ++j) {
      for (double& entry : rows.col(j)) entry += size * (4.0 * generator() / generator.max() - 2);
    }
  };
  disturb(paused.outputs_, tolerances::kOutputDisturbance);
  disturb(paused.dynamics_, tolerances::kDynamicsDisturbance);
  if (paused.deflate_states()) paused.run();
  if (paused.steps_ != steps_ || paused.deflated_ != deflated_ ||
      paused.pinned_count_ != pinned_count_) {
    return 0;
  }
  double of_row = 0, of_determinant = 0, change = tolerances::kOutputDisturbance;
  for (Index step = 0; step < steps_; ++step) {
    of_row += paused.log_pivots_[step] - log_pivots_[step];
    of_determinant += of_row;
    change = std::max(change, std::abs(of_determinant));
  }
  return change < tolerances::kLinearChange ? tolerances::kOutputDisturbance / change : 0;
}

Split Staircase::split() const {
  const int n = states_, count = deflated_, size = 64 * n;
  Matrix q = reflections_;
  if (n > 0) {
    static const lapack::Routine dorgqr("dorgqr");
    Vector work(size);
    int info = 0;
    dorgqr(&n, &n, &count, q.data(), &n, factors_.data(), work.data(), &size, &info);
  }
  Split result{Matrix(n, n), n - count};
  for (Index j = 0; j < n; ++j) {
    const auto column = q.col((j + count) % n);
    for (Index i = 0; i < n; ++i) result.basis(order_[i], j) = column[i];
  }
  return result;
}

SystemMatrix Staircase::remainder() const {
  const Index left = states_ - deflated_, pins = pinned_count_;
  SystemMatrix rest{Matrix(left + outputs_.rows(), left), left, left};
  rest.table.topRows(left) = dynamics_.block(deflated_, deflated_, left, left);
  rest.table.bottomRows(outputs_.rows()) = outputs_.middleCols(deflated_, left);
  const Matrix feedback =
      Lu(pinned_.block(0, states_, pins, pins)).solve(pinned_.block(0, deflated_, pins, left));
  gemm(-1, dynamics_.block(deflated_, states_, left, pins), Op::kPlain, feedback, Op::kPlain, 1,
       rest.table.topRows(left));
  return rest;
}

}  // namespace obsfilt::subspaces
