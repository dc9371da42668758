// The relative tolerances on which the core's verdicts rest.
#pragma once

#include <limits>

namespace obsfilt::tolerances {

// The free columns of a Kalman filter.

// An entry counts as nonzero at this multiple of its estimated rounding. The estimate is a random
// sample; at this margin it falls short about once in 1e9 readings.
constexpr double kReal = 1e4;
// Beside a weakly seen column that margin would hide entries of any size. It is then lowered, as
// far as the second number, until it hides only this share of them.
constexpr double kHidden = 1e-4, kLeastReal = 10;
// An entry below this fraction of its terms is what cancellation leaves of a zero.
constexpr double kCancelled = 64 * std::numeric_limits<double>::epsilon();
// A column is folded in if its rounding is below this fraction of what was read of it, which leaves
// the ordinary filter twelve digits, or if it raises no deviation by more than the second factor.
constexpr double kFoldedRounding = 1e-12, kComparable = 30;
// The variance of a prediction, over that of a reading, from which a prior is taken as vague: the
// ordinary update would lose six digits.
constexpr double kVague = 1e12;
// The share of what is known of a vague direction that may be rounding in the readings.
constexpr double kSwamped = 1e-3;
// Two undetermined entries are correlated if their product keeps this fraction of its terms.
constexpr double kSharedDirection = 1e-10;
// A pair of entries of A is rounding below this fraction of the opposite pair, as sin(pi) is.
constexpr double kFaint = 1e-14;

// The error from rounding, relative to the terms of a reading or an estimate, at which a recursive
// filter has lost it.
constexpr double kLost = 1e-7;
// How far, relative to the peaks of its terms, a reading may be from the value at which the model
// fixes it.
constexpr double kContradiction = 1e-5;

}  // namespace obsfilt::tolerances
