// Frequency responses by elimination, at the points where a leak is looked for.
//
// Elimination keeps the zeros and the small entries that a Schur form would fill with rounding, if
// the matrix is block upper triangular, since each pivot then comes from its own block.
#pragma once

#include "dense/dense.hpp"

namespace obsfilt::certificate {

// A complex matrix, by its parts.
struct Response {
  Dense re, im;

  Response t() const { return {re.t(), im.t()}; }
  Response rows(Span span) const { return {re.rows(span), im.rows(span)}; }
  Response cols(Span span) const { return {re.cols(span), im.cols(span)}; }
};

Response as_response(const Dense& m, Complex factor = 1);
Response operator*(const Dense& a, const Response& b);
Response operator*(const Response& a, const Dense& b);
Response operator*(const Response& a, const Response& b);
Response operator+(const Response& a, const Dense& b);
Response operator+(const Response& a, const Response& b);
Response operator-(const Response& a, const Response& b);
Dense magnitudes(const Response& m);

// Points on the boundary of stability, over the range in which two matrices act.
Modes test_points(const Dense& first, const Dense& second, bool discrete);

class Resolvent {
 public:
  explicit Resolvent(const Dense& a);

  // inv(point I - a) b, which is not finite at a pole.
  Response times(Complex point, const Response& b) const;

 private:
  Indices order_;
  Dense negated_;
};

}  // namespace obsfilt::certificate
