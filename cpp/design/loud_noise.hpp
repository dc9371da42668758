// Keeps a loud noise out of the rows that need not hold it.
//
// Balancing gives each entry of w a scale of its own, so the reduction may add a row of loud noise
// to a quiet one. In the true units of w, the quiet row is then only a small difference of two loud
// ones, which the Riccati equation would lose. The method is ours: a pivoted QR of the constraints
// gathers the loud noises in the first of them, and multiples of those are taken off all other
// rows.
#pragma once

#include "design/table.hpp"

namespace obsfilt::design {

void separate_loud_noise(Table& table, const Dense& noise_units, bool feedthrough);

}  // namespace obsfilt::design
