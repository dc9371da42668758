#include "gains/kernel.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/decompositions.hpp"

namespace obsfilt {
namespace {

// Relative singular values of the sensors' rows: below the first, the noise of a continuous kernel
// is singular; below the second, a sensor of a discrete one repeats others.
constexpr double kSingularNoise = 1e-10;
constexpr double kRepeatedSensor = 1e-14;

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
  return cholesky(gram) && (gram.diagonal().array() > 1e-3 * lengths.array()).all();
}

Kernel under_gains(const Kernel& k, const Matrix& l, const Matrix& j) {
  Kernel rest = k;
  gemm(-1, l, Op::kPlain, k.c, Op::kPlain, 1, rest.a);
  gemm(-1, l, Op::kPlain, k.d, Op::kPlain, 1, rest.b);
  gemm(-1, j, Op::kPlain, k.c, Op::kPlain, 1, rest.z);
  gemm(-1, j, Op::kPlain, k.d, Op::kPlain, 1, rest.zw);
  return rest;
}

System error_system(const Kernel& kernel, const Gains& gains) {
  Kernel rest = under_gains(kernel, gains.l, gains.j);
  return {std::move(rest.a), std::move(rest.b), std::move(rest.z), std::move(rest.zw),
          kernel.discrete};
}

ScaledKernel::ScaledKernel(Kernel kernel)
    : kernel_(std::move(kernel)), sensors_(Matrix::Identity(kernel_.c.rows(), kernel_.c.rows())) {
  const Vector noise = largest_in_rows(kernel_.d);
  scale_sensors((noise.array() > 0).select(noise, largest_in_rows(kernel_.c)));
  scale_states();
  if (kernel_.discrete) scale_sensors(largest_in_rows(side_by_side(kernel_.c, kernel_.d)));
  separate_sensors();
  output_ = normalizer(std::max(largest_entry(kernel_.z), largest_entry(kernel_.zw)));
  kernel_.z *= output_;
  kernel_.zw *= output_;
}

void ScaledKernel::scale_sensors(const Vector& sizes) {
  for (Index i = 0; i < sizes.size(); ++i) {
    const double factor = normalizer(sizes[i]);
    kernel_.c.row(i) *= factor;
    kernel_.d.row(i) *= factor;
    sensors_.row(i) *= factor;
  }
}

void ScaledKernel::scale_states() {
  System system{
      std::move(kernel_.a), std::move(kernel_.b), std::move(kernel_.c), {}, kernel_.discrete};
  states_ = balancing_scales(system);
  system = rescaled(std::move(system), states_);
  // What is left free is a common factor, which trades b against c.
  const double b_size = largest_entry(system.b), c_size = largest_entry(system.c);
  const bool trade = b_size > 0 && c_size > 0 && !kernel_.d.isZero(0);
  const double common = trade        ? normalizer(std::sqrt(c_size) / std::sqrt(b_size))
                        : b_size > 0 ? 1 / normalizer(b_size)
                                     : normalizer(c_size);
  states_ *= common;
  kernel_.a = std::move(system.a);
  kernel_.b = system.b / common;
  kernel_.c = system.c * common;
  kernel_.z.array().rowwise() *= states_.transpose().array();
}

// The Riccati equation squares the condition number of these rows, so a bad one is removed first.
void ScaledKernel::separate_sensors() {
  const Matrix rows = kernel_.discrete ? side_by_side(kernel_.c, kernel_.d) : kernel_.d;
  if (has_clearly_independent_rows(rows)) return;
  const Svd parts = svd(rows, Vectors::kThin);
  const double least = kernel_.discrete ? kRepeatedSensor : kSingularNoise;
  const Index rank = (parts.values.array() > least * largest_entry(parts.values)).count();
  singular_noise_ = !kernel_.discrete && rank < rows.rows();
  Matrix whitener = parts.u.leftCols(rank).transpose();
  whitener.array().colwise() /= parts.values.head(rank).array();
  kernel_.c = times(whitener, kernel_.c);
  kernel_.d = times(whitener, kernel_.d);
  sensors_ = times(whitener, sensors_);
}

Gains ScaledKernel::unscaled(const Gains& gains) const {
  Gains result{times(gains.l, sensors_), times(gains.j, sensors_) / output_, gains.p};
  result.l.array().colwise() *= states_.array();
  result.p.array().colwise() *= states_.array();
  result.p.array().rowwise() *= states_.transpose().array();
  return result;
}

}  // namespace obsfilt
