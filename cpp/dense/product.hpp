// Matrix products.
#pragma once

#include "dense/matrix.hpp"

namespace obsfilt {

enum class Op { kPlain, kTransposed };

// Up to this order BLAS keeps to one thread, so such problems can be shared among our own.
constexpr Index kLargestSerialOrder = 64;

// c = alpha op(a) op(b) + beta c, where c overlaps neither factor. With beta = 0, c is not read.
void gemm(double alpha, const ConstRef& a, Op op_a, const ConstRef& b, Op op_b, double beta, Ref c);

// As `gemm`, for a result that is known to be symmetric: about half the work, and exactly
// symmetric. Only the lower triangle of c is read.
void symmetric_gemm(double alpha, const ConstRef& a, Op op_a, const ConstRef& b, Op op_b,
                    double beta, Ref c);

// Replaces a square matrix with its symmetric part.
void symmetrize(Ref a);

Matrix times(const ConstRef& a, const ConstRef& b);            // a b
Matrix times_transpose(const ConstRef& a, const ConstRef& b);  // a b'
Matrix transpose_times(const ConstRef& a, const ConstRef& b);  // a' b

}  // namespace obsfilt
