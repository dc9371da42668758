// The relative tolerances on which the core's verdicts rest.
#pragma once

#include "runtime/limits.hpp"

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

// The time-varying recursion.

// The least pivot, relative to the terms behind it, at which the Cholesky step is safe. Below it
// the step is taken by orthogonal transformations.
constexpr double kSafePivot = 1e-4;
// A row that has lost this much of its variance to the rows before it merely repeats them.
constexpr double kRepeatedRow = 1e-12;
// Rounding reaches every entry that varies, even one without noise: this share of its variance.
constexpr double kSpill = 1e-8;
// A variance outside these bounds has lost digits to underflow, or is about to overflow.
constexpr double kLeastVariance = 1e-290, kLargestVariance = 1e300;
// Bounds on a squared norm, relative to that of the terms from which the row was summed. Below the
// first a row is looked at closely, below the second it is zero, and the third is one step's error.
constexpr double kSuspectRow = 1e-6 * 1e-6;
constexpr double kNegligibleRow = (4096 * kEpsilon) * (4096 * kEpsilon);
constexpr double kStepRounding = (64 * kEpsilon) * (64 * kEpsilon);
// Zeroing a negligible row leaves an error of that size. No later reading within this margin of it
// is taken as real, and one that cannot be zero either is refused.
constexpr double kDriftMargin = 32 * 32;

// The probe of a Kalman filter's rounding.

// The probe is one sample of the rounding, and may fall short of the real one by this factor.
constexpr double kProbeShortfall = 1e3;
// A deviation below this fraction of its mean may not cover that mean's rounding.
constexpr double kFaintDeviation = 1e-9;
// An error below this fraction of the deviation does no harm.
constexpr double kCoveredError = 1e-3;
// A state below this fraction of what feeds it is what cancellation has left, and takes that scale.
constexpr double kFedByCancellation = 1e-6;

// Finite-horizon H-infinity filters.

// Beyond these gamma counts as zero or as infinite, since its square must stay in range.
constexpr double kLeastGamma = 1e-140;
constexpr double kLargestGamma = 1e140;
// The relative width of a finished bracket, and how far above its lower end the design is made.
constexpr double kHorizonBracket = 5e-7;
constexpr double kHorizonMargin = 2e-6;
// Relative to the terms from which an entry of the reduction was summed: where a coefficient of x
// counts as zero, and where any other does.
constexpr double kReductionRank = 1e-10;
constexpr double kReductionRounding = 256 * kEpsilon;

// Scaling.

// A discrete state whose diagonal entry is this close to 1 is an integrator.
constexpr double kUnitRounding = 64 * kEpsilon;
// Entries within the first factor of the largest are of like size, and those within the second of
// the level of rounding lie on its floor. A change of units leaves no such gap between two groups.
constexpr double kLikeSize = 1e-6;
constexpr double kFloorDepth = 1e-8;

// Subspaces.

// Rounding that the staircase has amplified may reach this multiple of the tolerance and still be
// taken for zero.
constexpr double kMostAmplification = 1e3;
// How far the staircase's estimate of its rounding error may fall short.
constexpr double kStaircaseSafety = 100;
// An eigenvector that the outputs see by less than this multiple of the tolerance is a suspect.
constexpr double kSuspectFactor = 1e4;
// The eigenvectors of modes this close, relative to the spectrum, may mix the hidden with the seen.
constexpr double kClusterRadius = 1e-3;
// The residual that an invariant subspace may have from rounding alone, however small the
// tolerance.
constexpr double kInvarianceResidual = 1e3 * kEpsilon;

// Riccati and Lyapunov equations: the fast solvers.

// The asymmetry, for each state and relative to the largest entry, that rounding leaves in a
// product.
constexpr double kAsymmetry = 100 * kEpsilon;
// The square of the asymmetry, relative to the diagonal, that doubling may ignore: a few roundings.
constexpr double kSquaredAsymmetry = 1e-30;
// The largest estimated relative error that the fast solvers let pass.
constexpr double kFastError = 1e-10;
// Beyond these, rounding may decide whether there is a solution, and the careful solver judges.
constexpr double kWorstWeightCondition = 1e8;
constexpr double kLargestLoopGain = 1e-4 / kEpsilon;
// A fraction of its stability margin that the closed loop can spare.
constexpr double kHarmlessDrift = 1e-2;
// Where s cancels q, x may be zero, and its error counts against this share of q. Times kFastError,
// that is a few hundred roundings of q.
constexpr double kFastCancelledShare = 1e-3;

// Riccati and Lyapunov equations: the careful solvers.

// Data that have been through a change of coordinates may be off by this much, entry by entry.
constexpr double kDataRounding = 64 * kEpsilon;
// Refinement stops at a correction this small, and fails if it stalls above kWorstError.
constexpr double kSettledChange = 1e-11;
constexpr double kWorstError = 1e-8;
// Drift is the fraction of its stability margin that the closed loop may lose when x changes. It
// stays at 1/4 while Newton's method creeps towards a solution on the boundary.
constexpr double kLargestDrift = 1e-2;
constexpr double kDriftToRefactor = 1e-4;
// A mode is blamed for a failure only if its margin is within this multiple of the least error.
constexpr double kNearBoundary = 1e10;
// As kFastCancelledShare, for the errors up to kWorstError that refinement accepts.
constexpr double kCancelledShare = 1e-7;
// Where r has a zero, this share of the largest entry of x joins the terms of r + b' x b, so that a
// weight made only of the noise in x counts as singular.
constexpr double kWeightNoise = 1e-6;
// A residual within this multiple of the rounding in the data shows that a failure is due to the
// equation, and not to the start.
constexpr double kNearlySolved = 1e4;
// The computed eigenvalues are those of a pencil that is near in norm, not entry by entry.
constexpr double kEigenvalueRounding = 1e-11;
// A pencil is singular if a change this small, which is rounding, gives it arbitrary eigenvalues.
constexpr double kSingularPencil = 4 * kEpsilon;
// The rank tolerance, in balanced units, for naming the modes that b cannot move.
constexpr double kFixedModeRank = 1e-12;
// A Lyapunov operator is regular if rounding moves a random solution by less than this fraction,
// which leaves room for an unlucky sample.
constexpr double kClearlyRegular = 1e-4;

// Stability and norms.

// A block this close to one with a pole on the boundary, relative to its norm and for each of its
// states, is not stable: that is the backward error of its Schur form.
constexpr double kSchurRounding = 2 * kEpsilon;
// Poles with a greater relative margin are taken at their word.
constexpr double kSafeMargin = 1e-7;
// An eigenvalue of a Hamiltonian matrix is imaginary unless another mirrors it to within this
// fraction, in squares, of its real part. Taking too many for imaginary is harmless.
constexpr double kMirrorMismatch = 1e-4;

// The gains of a regular problem.

// Relative singular values of the sensors' rows: below the first, the noise of a continuous problem
// is singular; below the second, a sensor of a discrete one repeats others.
constexpr double kSingularNoise = 1e-10;
constexpr double kRepeatedSensor = 1e-14;
// Rows that each keep this share of their length beside the earlier ones need no singular values.
constexpr double kClearlyIndependent = 1e-3;
// What is left of a row of zw, relative to that row, when it counts as cancelled.
constexpr double kCancelledNoise = 1e-10;
// A variance this far below the terms that sum to it has lost too many digits.
constexpr double kWorstCancellation = 1e-5;
// The relative residual that is enough near the least gamma, where no check of the forward error
// passes. The filter that is finally chosen is measured.
constexpr double kCentralResidual = 1e-9;
// What a projection must leave of a signal, for rounding not to matter.
constexpr double kLeastRemainder = 1e-4;
// Fractions of the tolerance on the least gamma: the width of the final bracket, and how far above
// it a continuous filter is taken, whose gain grows as gamma nears the least.
constexpr double kGammaBracket = 0.25;
constexpr double kContinuousRetreat = 0.8;
// Fractions of the terms that cancel in an error: what rounding may add to it, the size below which
// it is zero, and the size below which it is zero if no least gamma can be found for it.
constexpr double kErrorRounding = 16 * kEpsilon;
constexpr double kZeroError = 1e-13;
constexpr double kUnresolvedError = 1e-10;
// Beyond this loss of digits, the states are whitened, and the error may be zero.
constexpr double kHeavyCancellation = 1e-5;
// A central filter that magnifies rounding by more than this would leak, so one with a direct path
// is preferred. Otherwise it is not, since the path makes the H2 norm infinite.
constexpr double kMostMagnification = 1e8;

// The search for a sampled-data gain.

// Fractions of the cost: what a stationary gain may still promise, and the least progress of a
// round.
constexpr double kStationary = 1e-8;
constexpr double kSettledRound = 1e-6;
// The least curvature that differences of the gradient resolve, in the coordinates of a chart.
constexpr double kFlatCurvature = 1e-5;
// At high gain and near instability rounding passes for progress. So a descent stays where the
// doubt is below this fraction of the cost, or not many times what it was at the outset.
constexpr double kUsualDoubt = 1e-9;
constexpr double kDoubtGrowth = 10;

// Readings of unknown inputs, and the gate.

// A column whose deviation is this many times that of a reading is as good as unseen: the rounding
// of its estimate would begin to show in the innovations.
constexpr double kUninformed = 1e12;
// At this multiple of its estimated rounding a reading is not safe to use, but is worth a warning.
constexpr double kLikelyReal = 30;
// Rounding below this share of a prior changes a deviation by at most half a percent if it is taken
// for a reading, so it needs only the margin that follows.
constexpr double kSlight = 0.1, kSlightMargin = 3;
// An input that the readings hardly determine has huge estimates, and so amplifies rounding as it
// does noise. That is harmless while it changes a reading's deviation by under half a percent.
constexpr double kCoveredByNoise = 0.1;
// A direction is a unit vector among the free variables. With less than this share in the earlier
// ones it is no mode that merely grows unseen, since that lies wholly in the start.
constexpr double kEarlierShare = 1e-6;
// The share of its peak at which an entry has faded: that below which a reading shows nothing.
constexpr double kFaded = 1e-12;
// An independent error of this share of a deviation changes it by only half a percent.
constexpr double kUnnoticed = 0.1;
// A state that feeds other states or sensors is given this share of their squared rounding.
constexpr double kPassedOn = 1e-2;
// An innovation below this share of the reading may be rounding, and is never rejected.
constexpr double kRoundedReading = 1e-12;
// Readings whose squared misses agree to this share cannot be told apart, as when two sensors must
// check each other.
constexpr double kEqualMisses = 1e-6;

// The likelihood of variances, in a fit.

// The response to a free direction repeats the earlier ones if no more of its square is left.
constexpr double kRepeatedResponse = 1e-22;
// A coupling this far below its neighbours is rounding, as the sine of a rotation by pi is.
constexpr double kFaintCoupling = 1e-14;

// The gain of a system, and the proof of a bound on it.

// The share of gamma that is spent on making the inequality strict. It is less than half of what a
// norm may exceed its gamma by, and far more than the rounding of a well-conditioned system.
constexpr double kStrictness = 4e-7;
// The noise that is added to each state, in margins, where b alone leaves the inequality weak.
constexpr double kPadding = 4;
// Below this the products of x underflow, and their errors are no longer relative.
constexpr double kLeastProvedVariance = 1e-200;
// Rounding parts a double root by about 1e-8 of the norm. Squares within this much of the real axis
// may be such a pair of crossings; taking too many is harmless.
constexpr double kNearlyReal = 1e-5;

// A staircase that is run again on disturbed data.

// The disturbances are far above rounding, and below the usual tolerance, so that no other rank
// changes. That of the dynamics shows modes that nearly repeat; it is smaller since every pair of
// modes adds to its effect.
constexpr double kOutputDisturbance = 1e-12, kDynamicsDisturbance = 1e-14;
// A greater relative change of the determinant may be the chance agreement of two rounding errors.
constexpr double kLinearChange = 1e-5;

}  // namespace obsfilt::tolerances
