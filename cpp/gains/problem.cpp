#include "gains/problem.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/decompositions.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/powers_of_two.hpp"
#include "scaling/states.hpp"

namespace obsfilt {
namespace {

Vector largest_in_rows(const Matrix& m) {
  return m.cols() ? Vector(m.cwiseAbs().rowwise().maxCoeff()) : Vector::Zero(m.rows());
}

Matrix side_by_side(const Matrix& left, const Matrix& right) {
  Matrix both(left.rows(), left.cols() + right.cols());
  both.leftCols(left.cols()) = left;
  both.rightCols(right.cols()) = right;
  return both;
}

}  // namespace

Matrix symmetric_part(Matrix m) {
  symmetrize(m);
  return m;
}

bool has_clearly_independent_rows(const Matrix& m) {
  if (m.rows() > m.cols()) return false;
  Matrix gram = times_transpose(m, m);
  const Vector lengths = gram.diagonal().cwiseSqrt();
  return cholesky(gram) &&
         (gram.diagonal().array() > tolerances::kClearlyIndependent * lengths.array()).all();
}

RegularProblem under_gains(const RegularProblem& k, const Matrix& l, const Matrix& j) {
  RegularProblem rest = k;
  gemm(-1, l, Op::kPlain, k.c, Op::kPlain, 1, rest.a);
  gemm(-1, l, Op::kPlain, k.d, Op::kPlain, 1, rest.b);
  gemm(-1, j, Op::kPlain, k.c, Op::kPlain, 1, rest.z);
  gemm(-1, j, Op::kPlain, k.d, Op::kPlain, 1, rest.zw);
  return rest;
}

System error_system(const RegularProblem& problem, const Gains& gains) {
  RegularProblem rest = under_gains(problem, gains.l, gains.j);
  return {std::move(rest.a), std::move(rest.b), std::move(rest.z), std::move(rest.zw),
          problem.discrete};
}

ScaledProblem::ScaledProblem(RegularProblem problem)
    : problem_(std::move(problem)),
      sensors_(Matrix::Identity(problem_.c.rows(), problem_.c.rows())) {
  const Vector noise = largest_in_rows(problem_.d);
  scale_sensors((noise.array() > 0).select(noise, largest_in_rows(problem_.c)));
  scale_states();
  if (problem_.discrete) scale_sensors(largest_in_rows(side_by_side(problem_.c, problem_.d)));
  separate_sensors();
  output_ = normalizer(std::max(largest_entry(problem_.z), largest_entry(problem_.zw)));
  problem_.z *= output_;
  problem_.zw *= output_;
}

void ScaledProblem::scale_sensors(const Vector& sizes) {
  for (Index i = 0; i < sizes.size(); ++i) {
    const double factor = normalizer(sizes[i]);
    problem_.c.row(i) *= factor;
    problem_.d.row(i) *= factor;
    sensors_.row(i) *= factor;
  }
}

void ScaledProblem::scale_states() {
  System system{
      std::move(problem_.a), std::move(problem_.b), std::move(problem_.c), {}, problem_.discrete};
  states_ = state_scales(system);
  system = rescaled(std::move(system), states_);
  // What is left free is a common factor, which trades b against c.
  const double b_size = largest_entry(system.b), c_size = largest_entry(system.c);
  const bool trade = b_size > 0 && c_size > 0 && !problem_.d.isZero(0);
  const double common = trade        ? normalizer(std::sqrt(c_size) / std::sqrt(b_size))
                        : b_size > 0 ? 1 / normalizer(b_size)
                                     : normalizer(c_size);
  states_ *= common;
  problem_.a = std::move(system.a);
  problem_.b = system.b / common;
  problem_.c = system.c * common;
  problem_.z.array().rowwise() *= states_.transpose().array();
}

// The Riccati equation squares the condition number of these rows, so a bad one is removed first.
void ScaledProblem::separate_sensors() {
  const Matrix rows = problem_.discrete ? side_by_side(problem_.c, problem_.d) : problem_.d;
  if (has_clearly_independent_rows(rows)) return;
  const Svd parts = svd(rows, Vectors::kThin);
  const double least = problem_.discrete ? tolerances::kRepeatedSensor : tolerances::kSingularNoise;
  const Index rank = (parts.values.array() > least * largest_entry(parts.values)).count();
  singular_noise_ = !problem_.discrete && rank < rows.rows();
  Matrix whitener = parts.u.leftCols(rank).transpose();
  whitener.array().colwise() /= parts.values.head(rank).array();
  problem_.c = times(whitener, problem_.c);
  problem_.d = times(whitener, problem_.d);
  sensors_ = times(whitener, sensors_);
}

Gains ScaledProblem::unscaled(const Gains& gains) const {
  Gains result{times(gains.l, sensors_), times(gains.j, sensors_) / output_, gains.p};
  result.l.array().colwise() *= states_.array();
  result.p.array().colwise() *= states_.array();
  result.p.array().rowwise() *= states_.transpose().array();
  return result;
}

}  // namespace obsfilt
