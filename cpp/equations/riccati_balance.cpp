#include "equations/riccati_balance.hpp"

#include <algorithm>
#include <utility>

#include "dense/decompositions.hpp"
#include "equations/rounding.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/hamiltonian.hpp"
#include "scaling/powers_of_two.hpp"

namespace obsfilt {
namespace {

void scale(Matrix& m, const Vector& rows, const Vector& columns) {
  if (m.size() > 0) m = rows.asDiagonal() * m * columns.asDiagonal();
}

// The powers of two that bring these sizes to about 1.
Vector normalizers(Vector sizes) {
  for (double& size : sizes) size = 1 / power_of_two(size);
  return sizes;
}

Vector row_sums(const Matrix& m) {
  Vector sums = Vector::Zero(m.rows());
  for (Index j = 0; j < m.cols(); ++j) sums += m.col(j).cwiseAbs();
  return sums;
}

}  // namespace

Vector input_scales(const RiccatiProblem& p) {
  // The continuous pencil's entries are all rates.
  const double rate =
      p.time == Time::kDiscrete
          ? 1
          : power_of_two(p.a.lpNorm<Eigen::Infinity>() + p.q.lpNorm<Eigen::Infinity>());
  Vector sizes(p.b.cols());
  for (Index j = 0; j < sizes.size(); ++j) {
    const double column = p.b.col(j).lpNorm<1>() + p.s.col(j).lpNorm<1>();
    sizes[j] = std::max(column / rate, std::sqrt(std::abs(p.r(j, j)) / rate));
  }
  return normalizers(sizes);
}

bool is_singular(const Matrix& inverse, const Matrix& sizes) {
  return !(inverse.transpose().cwiseAbs().cwiseProduct(sizes).sum() * tolerances::kDataRounding <
           1);
}

BalancedRiccati::BalancedRiccati(RiccatiProblem problem)
    : problem_(std::move(problem)),
      equations_(Vector::Ones(problem_.a.rows())),
      states_(equations_),
      inputs_(Vector::Ones(problem_.b.cols())) {
  if (problem_.s.size() == 0) problem_.s.setZero(states_.size(), inputs_.size());
  symmetrize(problem_.q);
  symmetrize(problem_.r);
  if (has_descriptor()) {
    equilibrate_descriptor();
    invert_descriptor();
    singular_descriptor_ = is_singular(e_inverse_, problem_.e.cwiseAbs());
    if (singular_descriptor_) return;
  }
  balance_states();
  if (has_descriptor()) {
    rescale(normalizers(row_sums(problem_.e)), Vector::Ones(states_.size()),
            Vector::Ones(inputs_.size()));
    invert_descriptor();
  }
  const Vector ones = Vector::Ones(states_.size());
  rescale(ones, ones, input_scales(problem_));
}

void BalancedRiccati::rescale(const Vector& equations, const Vector& states, const Vector& inputs) {
  scale(problem_.a, equations, states);
  scale(problem_.e, equations, states);
  scale(problem_.b, equations, inputs);
  scale(problem_.q, states, states);
  scale(problem_.s, states, inputs);
  scale(problem_.r, inputs, inputs);
  equations_.array() *= equations.array();
  states_.array() *= states.array();
  inputs_.array() *= inputs.array();
}

void BalancedRiccati::equilibrate_descriptor() {
  constexpr int kSweeps = 4;
  const Vector ones = Vector::Ones(states_.size()), inputs = Vector::Ones(inputs_.size());
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    rescale(normalizers(row_sums(problem_.e)), ones, inputs);
    rescale(ones, normalizers(row_sums(problem_.e.transpose())), inputs);
  }
}

void BalancedRiccati::invert_descriptor() {
  e_inverse_ = Lu(problem_.e).solve(Matrix::Identity(states_.size(), states_.size()));
}

void BalancedRiccati::balance_states() {
  const Matrix b = divide(problem_.b);
  const Vector q = problem_.q.diagonal().cwiseAbs();
  Vector g = Vector::Zero(q.size()), h = q;
  for (Index j = 0; j < b.cols(); ++j) {
    // About entry (j, j) of the matrix that the equation inverts.
    const Vector squares = b.col(j).cwiseAbs2();
    double weight = std::abs(problem_.r(j, j));
    if (problem_.time == Time::kDiscrete) weight += squares.dot(q);
    if (!std::isnormal(weight)) continue;
    g += squares / weight;
    h += problem_.s.col(j).cwiseAbs2() / weight;
  }
  const Vector scales = hamiltonian_scales(rates(problem_.time, divide(problem_.a)), g, h);
  rescale(scales.cwiseInverse(), scales, Vector::Ones(inputs_.size()));
}

Matrix BalancedRiccati::divide(Matrix m) const {
  return has_descriptor() ? times(e_inverse_, m) : std::move(m);
}

Matrix BalancedRiccati::divide_sizes(Matrix sizes) const {
  return has_descriptor() ? times(e_inverse_.cwiseAbs(), sizes) : std::move(sizes);
}

RiccatiProblem BalancedRiccati::explicit_form() const {
  return {problem_.time, divide(problem_.a), divide(problem_.b),
          problem_.q,    problem_.r,         problem_.s};
}

Matrix BalancedRiccati::from_explicit(Matrix solution) const {
  if (has_descriptor()) solution = transpose_times(e_inverse_, times(solution, e_inverse_));
  symmetrize(solution);
  return solution;
}

Matrix BalancedRiccati::to_balanced(const Matrix& x) const {
  Matrix balanced = x;
  scale(balanced, equations_.cwiseInverse(), equations_.cwiseInverse());
  return balanced;
}

RiccatiSolution BalancedRiccati::to_original(RiccatiSolution solution) const {
  scale(solution.x, equations_, equations_);
  scale(solution.gain, inputs_, states_.cwiseInverse());
  return solution.x.allFinite() && solution.gain.allFinite() ? std::move(solution)
                                                             : RiccatiSolution{};
}

}  // namespace obsfilt
