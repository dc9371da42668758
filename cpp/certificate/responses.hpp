// inv(p I - a) b at many points p, for little more than the cost of one.
//
// Elementary similarities with pivoting bring a to Hessenberg form once. Like elimination, they
// keep the blocks of a block triangular matrix apart. Each point then costs n^2: the subdiagonal is
// cleared by columns from the last one on, so each finished column is used at once and none is
// stored. The points share vector registers.
#pragma once

#include "certificate/resolvent.hpp"

namespace obsfilt::certificate {

// The points, with the last repeated until they fill whole registers.
Modes in_whole_registers(Modes points);

// Each column of m, as often as there are points.
Dense at_each_point(const Dense& m, const Modes& points);

// Column j of b, at point k, is column j * points.size() + k; the result is laid out likewise. It
// is not finite at a pole. Discrete modes near 1 keep their distance from it.
Response responses(const Dense& a, bool discrete, const Modes& points, const Response& b);

}  // namespace obsfilt::certificate
