// The product splits each factor into a head, so short that the product of the heads has no
// rounding error, and a tail, whose rounding errors are small because it is.
#include "dense/extended.hpp"

#include <bit>
#include <cmath>
#include <cstddef>
#include <utility>

#include "dense/product.hpp"

namespace obsfilt {
namespace {

// Replaces (high, low) with their rounded sum and its exact error.
void two_sum(double& high, double& low) {
  const double sum = high + low, part = sum - high;
  low = (high - (sum - part)) + (low - part);
  high = sum;
}

int exponent(double value) {
  int result = 0;
  if (std::isfinite(value)) std::frexp(value, &result);
  return result;
}

Vector row_maxima(const Matrix& a) {
  Vector maxima = Vector::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j) maxima = maxima.cwiseMax(a.col(j).cwiseAbs());
  return maxima;
}

// Rounds each row to a grid of its own, after scaling the columns by powers of two.
Matrix head_of_rows(const Matrix& a, const Vector& scales) {
  Matrix head = a * scales.asDiagonal();
  const int dropped_bits = (54 + std::bit_width(static_cast<std::size_t>(a.cols()))) / 2;
  Vector shifts = row_maxima(head);
  for (double& shift : shifts) shift = std::ldexp(1.0, exponent(shift) + dropped_bits);
  for (Index j = 0; j < a.cols(); ++j) {
    head.col(j) = ((head.col(j) + shifts) - shifts) * (1 / scales[j]);
  }
  return head;
}

}  // namespace

Extended::Extended(Matrix value)
    : high(std::move(value)), low(Matrix::Zero(high.rows(), high.cols())) {}

Extended Extended::transposed() const {
  Extended result(high.transpose());
  result.low = low.transpose();
  return result;
}

Extended& Extended::add(double sign, const Extended& other) {
  for (Index i = 0; i < high.size(); ++i) {
    double error = sign * other.high(i);
    two_sum(high(i), error);
    low(i) += error + sign * other.low(i);
    two_sum(high(i), low(i));
  }
  return *this;
}

Extended operator*(const Extended& a, const Extended& b) {
  Matrix left, right = b.high.transpose();
  // A grid serves a row only if its entries are of one size, so the inner index is evened out.
  Vector scales(a.high.cols());
  for (Index k = 0; k < scales.size(); ++k) {
    const int excess = exponent(right.col(k).lpNorm<Eigen::Infinity>()) -
                       exponent(a.high.col(k).lpNorm<Eigen::Infinity>());
    scales[k] = std::ldexp(1.0, excess / 2);
  }
  left = head_of_rows(a.high, scales);
  right = head_of_rows(right, scales.cwiseInverse());
  Extended product(times_transpose(left, right));
  right = (b.high.transpose() - right) + b.low.transpose();
  gemm(1, left, Op::kPlain, right, Op::kTransposed, 0, product.low);
  left = (a.high - left) + a.low;
  gemm(1, left, Op::kPlain, b.high, Op::kPlain, 1, product.low);
  for (Index i = 0; i < product.high.size(); ++i) two_sum(product.high(i), product.low(i));
  return product;
}

}  // namespace obsfilt
