#include "dense/product.hpp"

#include <algorithm>

#include "dense/lapack.hpp"
#include "dense/simd.hpp"

namespace obsfilt {
namespace {

using simd::kWidth;
using simd::Lanes;

// Three vectors by four columns of sums, and their operands, fill the sixteen registers.
constexpr Index kPanelRows = 3 * kWidth;
constexpr Index kMostDepth = 128;
// BLAS has AVX2 kernels even where this build has not, and then overtakes it sooner.
constexpr Index kMostVolume = kWidth == 4 ? 64 * 64 * 64 : 12 * 12 * 12;

// op(matrix), as strides.
struct Factor {
  const double* data;
  Index down, across;

  Factor from(Index row, Index column) const {
    return {data + row * down + column * across, down, across};
  }
};

Factor factor(const ConstRef& matrix, Op op) {
  if (op == Op::kPlain) return {matrix.data(), 1, matrix.outerStride()};
  return {matrix.data(), matrix.outerStride(), 1};
}

struct Product {
  Index rows, columns, depth;
  double alpha;
  Factor a, b;
  double beta;
  double* c;
  Index c_stride;

  bool is_small() const { return depth <= kMostDepth && rows * columns * depth <= kMostVolume; }

  Product block(Index row, Index column, Index height, Index width) const {
    return {height,         width,
            depth,          alpha,
            a.from(row, 0), b.from(0, column),
            beta,           c + row + column * c_stride,
            c_stride};
  }
};

// Columns of a panel whose factor `a` can be read in whole vectors.
template <int kVectors, int kColumns>
inline void multiply_tile(const Product& panel, Index column) {
  Lanes sums[kColumns][kVectors] = {};
  const double *a = panel.a.data, *b = panel.b.data + column * panel.b.across;
  for (Index k = 0; k < panel.depth; ++k, a += panel.a.across, b += panel.b.down) {
    Lanes left[kVectors];
    for (int v = 0; v < kVectors; ++v) left[v] = simd::load(a + v * kWidth);
    for (int j = 0; j < kColumns; ++j) {
      const Lanes right = simd::broadcast(b[j * panel.b.across]);
      for (int v = 0; v < kVectors; ++v) sums[j][v] += left[v] * right;
    }
  }
  const double alpha = panel.alpha, beta = panel.beta;
  const Index stride = panel.c_stride, last = panel.rows - (kVectors - 1) * kWidth;
  double* c = panel.c + column * stride;
#pragma GCC unroll 4
  for (int j = 0; j < kColumns; ++j) {
#pragma GCC unroll 3
    for (int v = 0; v < kVectors; ++v) {
      double* target = c + j * stride + v * kWidth;
      const Index count = v + 1 < kVectors ? kWidth : last;
      Lanes result = alpha * sums[j][v];
      if (beta != 0) result += beta * simd::load(target, count);
      simd::store(target, result, count);
    }
  }
}

template <int kVectors>
void multiply_panel(const Product& panel) {
  Index column = 0;
  for (; column + 4 <= panel.columns; column += 4) multiply_tile<kVectors, 4>(panel, column);
  if (panel.columns & 2) multiply_tile<kVectors, 2>(panel, column);
  if (panel.columns & 1) multiply_tile<kVectors, 1>(panel, panel.columns - 1);
}

// Copies a factor that is transposed, or ends within a vector, to rows padded with zeros.
Factor pack(const Product& panel, Index vectors, Lanes* buffer) {
  for (Index v = 0; v < vectors; ++v) {
    const Index count = std::min<Index>(kWidth, panel.rows - v * kWidth);
    const Factor a = panel.a.from(v * kWidth, 0);
    for (Index k = 0; k < panel.depth; ++k) {
      Lanes lanes{};
      for (int i = 0; i < kWidth; ++i) lanes[i] = i < count ? a.data[i * a.down + k * a.across] : 0;
      buffer[k * vectors + v] = lanes;
    }
  }
  return {reinterpret_cast<const double*>(buffer), 1, vectors * kWidth};
}

// With `lower`, tiles wholly above the diagonal are left out.
void multiply_small(const Product& product, bool lower) {
  Lanes buffer[kMostDepth * kPanelRows / kWidth];
  for (Index row = 0, height; row < product.rows; row += height) {
    const Index left = product.rows - row;
    // Two panels of two vectors keep the multipliers busier than one of three and one of one.
    height = left <= kPanelRows ? left : left <= 4 * kWidth ? 2 * kWidth : kPanelRows;
    Product panel = product.block(row, 0, height, lower ? row + height : product.columns);
    const Index vectors = (height + kWidth - 1) / kWidth;
    if (panel.a.down != 1 || height % kWidth != 0) panel.a = pack(panel, vectors, buffer);
    (vectors == 3   ? multiply_panel<3>
     : vectors == 2 ? multiply_panel<2>
                    : multiply_panel<1>)(panel);
  }
}

void multiply(const Product& product, Op op_a, Op op_b) {
  if (product.is_small()) return multiply_small(product, false);
  static const lapack::Routine dgemm("dgemm");
  const auto leading = [](const Factor& factor, Op op) -> int {
    return std::max<Index>(1, op == Op::kPlain ? factor.across : factor.down);
  };
  const int rows = product.rows, columns = product.columns, depth = product.depth;
  const int lda = leading(product.a, op_a), ldb = leading(product.b, op_b), ldc = product.c_stride;
  dgemm(op_a == Op::kPlain ? "N" : "T", op_b == Op::kPlain ? "N" : "T", &rows, &columns, &depth,
        &product.alpha, product.a.data, &lda, product.b.data, &ldb, &product.beta, product.c, &ldc);
}

void multiply_lower(const Product& product, Op op_a, Op op_b) {
  if (product.is_small()) return multiply_small(product, true);
  const Index n = product.rows, half = n / 16 * 8;
  if (n <= 48) return multiply(product, op_a, op_b);
  multiply_lower(product.block(0, 0, half, half), op_a, op_b);
  multiply(product.block(half, 0, n - half, half), op_a, op_b);
  multiply_lower(product.block(half, half, n - half, n - half), op_a, op_b);
}

Product describe(double alpha, const ConstRef& a, Op op_a, const ConstRef& b, Op op_b, double beta,
                 Ref& c) {
  const Index depth = op_a == Op::kPlain ? a.cols() : a.rows();
  return {c.rows(),        c.cols(), depth,    alpha,          factor(a, op_a),
          factor(b, op_b), beta,     c.data(), c.outerStride()};
}

// Calls `visit(below, above)` on each pair of mirrored entries, in strips that stay in the cache.
template <class Visit>
void for_mirrored_entries(Ref& a, const Visit& visit) {
  constexpr Index kStrip = 16;
  const Index n = a.rows(), stride = a.outerStride();
  double* data = a.data();
  for (Index first = 0; first < n; first += kStrip) {
    for (Index i = first + 1; i < n; ++i) {
      const Index end = std::min(i, first + kStrip);
      for (Index j = first; j < end; ++j) visit(data[i + j * stride], data[j + i * stride]);
    }
  }
}

}  // namespace

void gemm(double alpha, const ConstRef& a, Op op_a, const ConstRef& b, Op op_b, double beta,
          Ref c) {
  if (c.size() > 0) multiply(describe(alpha, a, op_a, b, op_b, beta, c), op_a, op_b);
}

void symmetric_gemm(double alpha, const ConstRef& a, Op op_a, const ConstRef& b, Op op_b,
                    double beta, Ref c) {
  if (c.size() > 0) multiply_lower(describe(alpha, a, op_a, b, op_b, beta, c), op_a, op_b);
  for_mirrored_entries(c, [](double& below, double& above) { above = below; });
}

void symmetrize(Ref a) {
  for_mirrored_entries(
      a, [](double& below, double& above) { above = below = 0.5 * below + 0.5 * above; });
}

Matrix times(const ConstRef& a, const ConstRef& b) {
  Matrix c(a.rows(), b.cols());
  gemm(1, a, Op::kPlain, b, Op::kPlain, 0, c);
  return c;
}

Matrix times_transpose(const ConstRef& a, const ConstRef& b) {
  Matrix c(a.rows(), b.rows());
  gemm(1, a, Op::kPlain, b, Op::kTransposed, 0, c);
  return c;
}

Matrix transpose_times(const ConstRef& a, const ConstRef& b) {
  Matrix c(a.cols(), b.cols());
  gemm(1, a, Op::kTransposed, b, Op::kPlain, 0, c);
  return c;
}

}  // namespace obsfilt
