#include "filtering/kalman/kalman_step.hpp"

#include "filtering/layout.hpp"

namespace obsfilt::recursion {
namespace {

// Where the weakest input does less than the first share of what a unit of the state does, the
// diffuse start is scaled to do only the second share of what that input does.
constexpr double kWeakInput = 0.1, kStartShare = 1e-3;

}  // namespace

KalmanStep::KalmanStep(StepMatrices& matrices, Index past_rows)
    : Step(matrices.plant(), past_rows),
      array(*this, past_rows),
      free(*this),
      means(Vector::Zero(rows.end)),
      unknown(Matrix::Zero(rows.past, plant.unknowns())),
      matrices_(matrices),
      has_stacks_(matrices.given().varies() || plant.du.varies() || plant.dzu.varies() ||
                  matrices.given().bu.varies() || matrices.given().bd.varies() ||
                  plant.dd.varies() || plant.dzd.varies()),
      error_varies_(matrices.given().varies()),
      coefficients_(rows.past),
      terms_(rows.past),
      zeros_(Vector::Zero(sensors)) {}

bool KalmanStep::reload(const Belief& belief, bool rewritten) {
  const bool first = number < 0;
  load(belief.step);
  if (plant.a.varies() ? has_free(belief) : first) drop_faint_couplings();
  if (unknown.cols() > 0) {
    const auto fetch = [&](const PackedStack& source, Index top) {
      rows_to_columns(source.at(number), source.rows, source.columns, unknown.data() + top,
                      rows.past);
    };
    fetch(plant.dd, 0);
    fetch(plant.bd, rows.x);
    fetch(plant.dzd, rows.z);
  }
  return (rewritten && !first) || error_varies_;
}

bool KalmanStep::observe(Belief& belief, const double* y, bool may_release) {
  array.form(belief.factor, belief.drift);
  const bool released = may_release && belief.free.count() <= states && array.is_vague(y);
  if (released) array.forget_state();
  const bool any_free = released || has_free(belief);
  if (any_free) load_free(belief, released);
  if (unknown.cols() > 0) {
    read_together(y);
  } else {
    for (Index i = 0; i < sensors; ++i) std::isnan(y[i]) ? array.skip(i) : array.observe(i);
    array.finish_observing();
    if (any_free) free.read(y);
  }
  if (any_free && free.is_overgrown(belief.free)) free.trim(array);
  return released;
}

// Exact readings may fix an input at every step. The gains that damp rounding must then be found
// for the loop that this closes.
void KalmanStep::read_together(const double* y) {
  free.start_reading();
  for (Index i = 0; i < sensors; ++i) {
    if (std::isnan(y[i])) {
      array.skip(i);
    } else if (array.observe_noisy(i)) {
      free.follow(i);
    } else if (free.fix(i)) {
      array.subtract(i);
    } else {
      array.damp_rounding(i);
      free.follow(i);
    }
  }
  array.finish_observing();
  free.finish_reading();
}

void KalmanStep::observe_free(const Belief& belief, const double* y) {
  load_free(belief, false);
  free.read(y);
}

// The scale of a free variable changes no limit. But were a reading explained by the start rather
// than by d, what is left unseen would be the difference of large columns, and mostly rounding.
double KalmanStep::start_scale() const {
  double weakest = kInfinity;
  for (Index j = 0; j < unknown.cols(); ++j) {
    double strongest = 0;
    for (Index i = 0; i < rows.z; ++i) {
      double by_state = 0;
      for (Index k = 0; k < states; ++k) by_state = std::max(by_state, std::abs(model(i, k)));
      if (by_state > 0) strongest = std::max(strongest, std::abs(unknown(i, j)) / by_state);
    }
    if (strongest > 0) weakest = std::min(weakest, strongest);
  }
  if (weakest >= kWeakInput) return 1;
  return std::ldexp(1.0, std::ilogb(std::max(kStartShare * weakest, 1e-40)));
}

void KalmanStep::load_free(const Belief& belief, bool released) {
  free.load(belief.free, unknown.cols() + (released ? states : 0));
  if (number == 0 && unknown.cols() > 0) free.scale(start_scale());
  for (Index j = 0; released && j < states; ++j) {
    if (belief.factor(j, j) == 0 && belief.factor.col(j).isZero(0)) continue;
    multiply(&belief.factor(0, j), coefficients_.data());
    multiply_squares(&belief.factor(0, j), terms_.data());
    free.add(coefficients_.data(), terms_.data(), 1, j);
  }
  for (Index j = 0; j < unknown.cols(); ++j) {
    for (Index i = 0; i < rows.past; ++i) terms_[i] = square(unknown(i, j));
    free.add(&unknown(0, j), terms_.data(), 0, -1);
  }
}

}  // namespace obsfilt::recursion
