#include "filtering/finite_horizon/verify.hpp"

#include <cmath>
#include <string>

#include "filtering/finite_horizon/gamma_recursion.hpp"
#include "runtime/errors.hpp"

namespace obsfilt::recursion {
namespace {

// Rows are measured in units of x that give [T; C] columns of one size.
class BiasCheck {
 public:
  BiasCheck(const FilterProblem& problem, double leak)
      : problem_(problem),
        plant_(problem.plant),
        maps_(*problem.maps),
        leak_(leak),
        residual_(std::max(maps_.rows, plant_.targets()), plant_.states()),
        weights_(plant_.states()),
        terms_(residual_.rows()) {}

  bool passes(const VaryingObserver& observer, Index step) {
    weigh_columns(step);
    copy_entry(plant_.cz, step, residual_.data());
    terms_.setZero();
    if (!rows_match(observer.c, observer.dy, step)) return false;
    if (step + 1 == problem_.steps) return true;
    map_next(problem_, plant_.a, step, residual_.data());
    terms_.setZero();
    add_terms(maps_, step + 1, plant_.a, step);
    return rows_match(observer.a, observer.by, step);
  }

 private:
  double row_size(const double* row) const {
    double size = 0;
    for (Index j = 0; j < weights_.size(); ++j) size += std::abs(row[j]) * weights_[j];
    return size;
  }

  void weigh_columns(Index step) {
    weights_.setZero();
    for (const PackedStack* stack : {&maps_, &plant_.c}) {
      for (Index i = 0; i < stack->rows; ++i) {
        const Eigen::Map<const Vector> row(stack->at(step) + i * stack->columns, stack->columns);
        const double size = row.lpNorm<1>();
        if (size > 0) weights_ += row.cwiseAbs() * (1 / size);
      }
    }
    for (double& weight : weights_) weight = weight > 0 ? 1 / weight : 0;
  }

  void add_terms(const PackedStack& left, Index left_step, const PackedStack& right, Index step) {
    for (Index k = 0; k < right.rows; ++k) {
      const double size = row_size(right.at(step) + k * right.columns);
      for (Index i = 0; i < left.rows; ++i) {
        terms_[i] += std::abs(left.at(left_step)[i * left.columns + k]) * size;
      }
    }
  }

  bool rows_match(const PackedStack& from_state, const PackedStack& from_y, Index step) {
    add_product(residual_.data(), -1, from_state, step, maps_, step);
    add_product(residual_.data(), -1, from_y, step, plant_.c, step);
    add_terms(from_state, step, maps_, step);
    add_terms(from_y, step, plant_.c, step);
    for (Index i = 0; i < from_state.rows; ++i) {
      if (!(row_size(residual_.data() + i * residual_.cols()) <= leak_ * terms_[i])) return false;
    }
    return true;
  }

  const FilterProblem& problem_;
  const VaryingPlant& plant_;
  const PackedStack& maps_;
  const double leak_;
  RowMajorMatrix residual_;
  Vector weights_, terms_;
};

[[noreturn]] void refuse(const char* fault, Index step) {
  throw AccuracyError("rounding has left the filter " +
                      (fault + (" at step " + std::to_string(step))) +
                      "; the problem is too ill-conditioned for double precision");
}

}  // namespace

void verify_unbiased(const FilterProblem& problem, const VaryingObserver& observer, double leak) {
  // With T = I the filter's A and C are formed from these very equations.
  if (!problem.maps) return;
  BiasCheck check(problem, leak);
  Pacer pacer(problem.plant);
  for (Index step = 0; step < problem.steps; ++step) {
    pacer.tick();
    if (!check.passes(observer, step)) refuse("biased", step);
  }
}

// The error system is a plant without sensors, which meets a gamma exactly if its gain is below it.
void verify_gamma(const FilterProblem& problem, const VaryingObserver& observer, double gamma) {
  const VaryingPlant& plant = problem.plant;
  const Index order = observer.a.rows, targets = plant.targets(), noises = plant.noises();
  RowMajorMatrix to_state(order, noises), to_error(targets, noises);
  const PackedStack bw{to_state.data(), order, noises, 0, true};
  const PackedStack dzw{to_error.data(), targets, noises, 0, true};
  GammaRecursion recursion({.a = observer.a, .bw = bw, .cz = observer.c, .dzw = dzw});
  recursion.restart(problem.initial_factor);
  for (Index step = 0; step < problem.steps; ++step) {
    map_next(problem, plant.bw, step, to_state.data());
    add_product(to_state.data(), -1, observer.by, step, plant.dw, step);
    copy_entry(plant.dzw, step, to_error.data());
    add_product(to_error.data(), -1, observer.dy, step, plant.dw, step);
    if (!recursion.advance(step, gamma)) refuse("above its level", step);
  }
}

}  // namespace obsfilt::recursion
