// Matrix products.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt {

enum class Op { kPlain, kTransposed };

// c = alpha op(a) op(b) + beta c, where c overlaps neither factor. With beta = 0, c is not read.
void gemm(double alpha, const ConstRef& a, Op op_a, const ConstRef& b, Op op_b, double beta, Ref c);

Matrix times(const ConstRef& a, const ConstRef& b);            // a b
Matrix times_transpose(const ConstRef& a, const ConstRef& b);  // a b'
Matrix transpose_times(const ConstRef& a, const ConstRef& b);  // a' b

}  // namespace obsfilt
