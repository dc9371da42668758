// The relative tolerances on which the verdicts of a design and of its certificate rest. Each
// applies to balanced matrices. Python reads those that it needs too from here.
#pragma once

#include "runtime/tolerances.hpp"

namespace obsfilt::tolerances {

// Ranks and rounding.

// A singular value below this fraction of its parent matrix's size counts as zero.
constexpr double kRank = 1e-10;
// The sine of the largest angle at which one subspace still lies in another.
constexpr double kInclusion = 1e-7;
// An entry below this fraction of its neighbours is rounding, which balancing must not enlarge.
constexpr double kRounding = 1e-14;
// An identity between matrices holds if each entry misses by this fraction of its terms at most.
constexpr double kEntrywise = 1e-13;

// Models and their coordinates.

// How far a covariance, scaled to a unit diagonal, may be from symmetric and semidefinite.
constexpr double kCovariance = 1e-8;
// For each of its rows, the rounding that a product leaves in a covariance.
constexpr double kCovarianceRounding = 8 * kEpsilon;
// The least reciprocal condition number of an E that is inverted. A worse one would cost more
// digits than the rank decisions can spare.
constexpr double kInvertibleE = 1e-6;
// A row or column of E below this fraction of that of A is rounding, and is not scaled up. It is
// epsilon to the power 3/4.
constexpr double kRoundingInE = 0x1p-39;
// Below this condition number the user's coordinates, with their exact zeros, are the better ones.
constexpr double kPoorCoordinates = 100;
// So they are unless A is this much larger than its eigenvalues.
constexpr double kInflatedDynamics = 10;
// Eigenvalues this small beside A, as of a chain of integrators, say nothing of its proper size.
constexpr double kSlowestSpeed = 1e-5;
// How far the reductions may amplify the rounding of the user's entries.
constexpr double kRoundingGrowth = 30;

// Modes and zeros.

// A computed mode this close to the edge of a region, relative to the size of its matrix, is
// outside it. The modes of the plant's own entries are judged by kModeError.
constexpr double kBoundary = 1e-10;
// The error that rounding may have left in a matrix. A mode that it could move out of a region is
// outside, and modes that it could have split from one repeated mode count as one.
constexpr double kModeError = 1e-12;
// Groups of modes that an error of this size would join have invariant subspaces that rounding
// turns by more than a rank decision can bear.
constexpr double kSeparation = 1e-5;
// A feedthrough above this fraction of the system's size leaves the zeros ten digits.
constexpr double kClearFeedthrough = 1e-6;

// The reduction and the lift.

// Sensors whose noises are closer to dependent than this may share them exactly.
constexpr double kIndependentNoise = 1e-6;
// What the orthogonal steps leave of a feedthrough that is zero, relative to the size of the table.
constexpr double kLiftedFeedthrough = 1e-12;

// What a design promises.

// The largest leak of u, d or an unstable mode that a designed observer may have.
constexpr double kLeak = 1e-7;
// How far above the least H2 norm a design may be without a warning.
constexpr double kLeastH2 = 1e-5;
// A computed norm that changes by less than this has not changed.
constexpr double kNoChange = 1e-11;
// How far above the least gamma an H-infinity design may be.
constexpr double kLeastLevel = 1e-4;
// How far a measured H-infinity norm may exceed a gamma that it is said to meet.
constexpr double kLevel = 1e-6;

// The certificate.

// What rounding does to each term of a plant's equation; no observer's error can be free of it.
constexpr double kSignalRounding = 1e-14;
// At most this share of the whole plant's response stands in for an entry's own in judging a leak.
constexpr double kCrosstalk = 1e-2;
// Where a response has rolled off, a leak is weighed against this share of its peak.
constexpr double kRolledOff = 1e-2;
// An entry of z whose response and error are below this share of the whole plant's has neither.
constexpr double kNoResponse = 1e-12;
// Rounding cannot carry a pole this far from the boundary, relative to the size of its matrix.
constexpr double kClearlyStable = 1e-8;
// An equation of a witness whose terms are all small is judged by this share of its row's largest.
constexpr double kLeastTerms = 1e-4;
// How far a state's variance may miss its own Lyapunov equation, as a share of the terms.
constexpr double kVarianceResidual = 1e-12;
// The largest share of the error's response to w that its norms may leave out.
constexpr double kMissedNorm = 1e-9;
// The largest leak of an observer whose only fault is the rounding of its high gains.
constexpr double kRoundedLeak = 1e-5;
// A loop gain up to this multiple of the plant's own speed cannot turn rounding into a leak.
constexpr double kModerateGain = 1e4;
// A leak is real if it is this many times what the last digits of the observer do to it. That is
// found from one sample, which may fall short.
constexpr double kFirmLeak = 10;

// Optima that are only limits.

// A point is a noise zero if a relative change of the entries by this much makes it one.
constexpr double kNoiseZero = 1e-13;
// Rounding scatters a sixfold noise zero over at most this relative distance.
constexpr double kZeroScatter = 1e-2;
// With no noise zero on the boundary, weaker fictitious noise soon stops lowering the H2 norm. A
// relative fall of less than this has settled.
constexpr double kSettledNorm = 1e-8;
// A filter's matrix must be this far from an unstable one. Discrete poles are rounded against 1;
// continuous ones are judged against the plant's rate, and may be far slower than the fastest.
constexpr double kDiscreteStabilityRadius = 1e-11;
constexpr double kContinuousStabilityRadius = 1e-12;

// Shortcuts of a design, and its input.

// A routine filter has moved each mode by far more than this, which is what its gain could do
// through a sensor at the level of the rank tolerance.
constexpr double kUnseenCorrection = 1e-8;
// The relative singular value below which an entry of z repeats others.
constexpr double kRepeatedOutput = 1e-15;
// In place of kCovariance, for entries of single precision: the rounding of a few products.
constexpr double kSingleCovariance = 32 * std::numeric_limits<float>::epsilon();

}  // namespace obsfilt::tolerances
