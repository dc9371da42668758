#include "dense/product.hpp"

#include "dense/lapack.hpp"

namespace obsfilt {

void gemm(double alpha, const ConstRef& a, Op op_a, const ConstRef& b, Op op_b, double beta,
          Ref c) {
  if (c.size() == 0) return;
  static const lapack::Routine dgemm("dgemm");
  const int rows = c.rows(), columns = c.cols(), depth = op_a == Op::kPlain ? a.cols() : a.rows();
  const int lda = lapack::leading(a), ldb = lapack::leading(b), ldc = lapack::leading(c);
  dgemm(op_a == Op::kPlain ? "N" : "T", op_b == Op::kPlain ? "N" : "T", &rows, &columns, &depth,
        &alpha, a.data(), &lda, b.data(), &ldb, &beta, c.data(), &ldc);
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
