"""The relative tolerances on which verdicts rest. Each applies to balanced matrices."""

import sys

from obsfilt._core import tolerances as _shared

_EPS = sys.float_info.epsilon

# Those that the core needs too stand in cpp/runtime/design_tolerances.hpp, with their reasons.
BOUNDARY = _shared.BOUNDARY
CLEAR_FEEDTHROUGH = _shared.CLEAR_FEEDTHROUGH
COVARIANCE = _shared.COVARIANCE
ENTRYWISE = _shared.ENTRYWISE
INCLUSION = _shared.INCLUSION
LEAK = _shared.LEAK
LEAST_LEVEL = _shared.LEAST_LEVEL
LEVEL = _shared.LEVEL
MODE_ERROR = _shared.MODE_ERROR
NO_CHANGE = _shared.NO_CHANGE
RANK = _shared.RANK
ROUNDING = _shared.ROUNDING


# Ranks and rounding


# A rank decision that clears its threshold by a smaller factor is pointed out to the user.
CLOSE_MARGIN = 1e3

# In an orthonormal basis computed in balanced units, what is smaller than this stands for zero.
BASIS_ROUNDING = 1e-13


# Models and their coordinates


# Periods that differ by less are one period, computed in two ways.
SAME_PERIOD = 1e-9

# An offset computed as h, such as 3 * (h / 3), may exceed it by rounding.
OFFSET_ROUNDING = 1e-12


# Modes, zeros and placed poles


# A friend up to this size costs few enough digits; beyond it, tolerances grow with it and the
# zeros come from a pencil.
MODEST_FRIEND = 1e4


# If no entry lies between ROUNDING and this fraction of its neighbours, the tiny ones are not in
# a graded sequence such as h, h^2, h^3, and so are rounding.
ROUNDING_GAP = 1e-6

# A zero this many times beyond the system and its other zeros may be one at infinity, disturbed.
REMOTE_ZERO = 1e5

# Zeros that are less certain than this, relative to their size, are pointed out to the user. A
# threefold zero stays within it.
ZERO_ERROR = 1e-4

# How far a placed pole may be from its target; for a k-fold pole, the k-th root of this.
PLACEMENT = 1e-5

# No pole can be placed more closely than this fraction of the size of its matrix.
POLE_ROUNDING = 1e3 * _EPS

# A pole this close to the conjugate of another, relative to its size, is taken for it.
CONJUGATE_POLE = 1e-9

# Poles within this fraction of their size are as sensitive as a repeated one.
CROWDED_POLES = 1e-2

# Pole placement may use any direction of B above this fraction of it, since its result is checked.
INPUT_CHANNEL = 100 * _EPS


# The reduction and the lift


# A refusal is certain only if every rank cleared its threshold by this factor.
CLEAR_DECISION = 20.0

# Nor is it certain if small pivots have raised the thresholds by more than this factor.
WIDEST_GROWTH = 1e6


# Low-rank iterations

# The residual that must be confirmed from the solution itself, whatever the iteration believes.
CONFIRMED_RESIDUAL = 1e-8

# A residual that has grown by this factor belongs to an unstable mode.
DIVERGED_RESIDUAL = 1e12

# An unstable mode holds about 1 / sqrt(states) of a random vector. A vector that is damped to this
# share of that proves stability.
PROBE_LEFT = 1e-3

# An input that barely reaches an output is judged against this share of what the two do elsewhere.
WEAKEST_COUPLING = 0.1

# A stable part that is faint beside the kept modes and the feedthrough is judged against this share
# of the whole response.
WEAKEST_PART = 1e-3

# A truncation mixes all inputs and outputs, and so leaves this share of the largest in each.
FINEST_RESPONSE = 1e-14

# What exceeds one random sample of its rounding error by this factor is not rounding.
CLEAR_OF_ROUNDING = 100.0

# A sparse matrix is singular if a solve loses more of a random vector than this.
SPARSE_SOLVE = 1e-4

# Inputs that differ by less, entry by entry, enter the state in the same way.
SAME_INPUT = 1e-14

# A mode with a smaller damping ratio is kept as it is: no shift could damp it reliably.
UNDAMPED = 1e-6

# The relative residual of a subspace of kept modes, and the least cosine to its left subspace.
INVARIANT_SUBSPACE = 1e-9

# What eight powers of I - T may leave of the finite modes; the projector's series then has them to
# rounding.
FINITE_MODES_LEFT = 1e-11


# Filtering and simulation

# A mode that grows more slowly than this takes tens of millions of steps to do harm.
HARMLESS_RADIUS = 1 + 1e-6
# Where a plant is rewritten for the Kalman filter, an entry below this fraction of its terms is a
# zero. The filter itself sees nothing in a reading below that.
CANCELLED_ENTRY = 1e-12
# So many rejected readings in a row are no outliers: the filter has lost the signal.
LONG_REJECTION = 10
# A spacing of an index that is this many times the usual one has lost a row.
INDEX_HOLE = 1.5

# Signals this far above their noise leave it about eight digits.
SIGNAL_RANGE = 1e8

# An error this far below the terms that sum to it has about five digits.
SMALLEST_ERROR = 1e-11


# The certificate


# How closely the small model in a sparse plant's certificate follows that plant: a tenth of LEAK.
CERTIFIED_RESPONSE = 1e-8

# A part of a hold's response below this share of it is left out: it adds its square to a variance.
HOLD_BASIS = 1e-10


# Gains and the papers' methods


# In the LMIs, a variance below this fraction of the largest is zero: no gain can improve on it.
NO_VARIANCE = 1e-13

# An error below this fraction of the size of z is zero, and leaves the LMIs nothing to scale by.
LMI_NO_ERROR = 1e-11

# How far above the Riccati path's gamma the LMI path's may be: well within LEAST_LEVEL.
LMI_GAMMA_GAP = 2e-5

# The largest norm of a contraction. It lets a matrix that was divided by its own norm pass.
LARGEST_CONTRACTION = 1 + 1e-12

# A functional filter has no error if it keeps this fraction of that under the first fictitious
# noise, since so little is rounding.
EXACT_FILTER = 1e-12

# A pole that a search leaves this near the unit circle, and at this fraction of its first distance,
# is heading for the circle: the least gamma is not attained.
NEAR_CIRCLE = 1e-3
DRAWN_IN = 0.1

# A computed worst noise breaks its equations by a residue. A lower bound on gamma is lowered by
# what a filter with this gain, against a gamma near 1, could make of that.
WITNESS_GAIN = 1e5

# The relative rounding that such a bound allows for in an energy.
WITNESS_ROUNDING = 1e-12

# A static gain that leaves this much of the balanced transfer from d to z is worth verifying.
DECOUPLING_ROOT = 1e-11

# In balanced units, a higher static gain can make the leak small without removing it.
LARGEST_STATIC_GAIN = 1e4

# A root locus may cross the boundary at a point this near it. Generous, since a point too many only
# adds a gain to try, and one too few would prove a false refusal.
LOCUS_CROSSING = 1e-2

# Where an unstable loop's resolvent is larger, a probe of its leak would measure only rounding.
LARGEST_PROBE_GAIN = 1e6

# The slow block of a stiff plant carries the rounding of the whole, so it is never judged by less
# than this share of the whole's size.
SLOW_BLOCK_SHARE = 1e-3

# A transfer function gets its library's usual form only if that keeps the response this accurately.
POLYNOMIAL_FORM = 1e-7

# A realization of a transfer matrix that is off by this share of an entry's largest response has
# lost a mode or a gain. Generous, since there is no other form to turn to.
LOST_RESPONSE = 1e-3

# Sampling can hide only modes that turn through pi or more in one period; this is safely less.
SAFE_SAMPLING_ANGLE = 3.0

# The least `tol` of a low-rank method; a smaller one would be lost in the rounding of its solves.
LEAST_LOW_RANK_TOL = 1e-11


# The part of the records that follow their model and yet fail the check of consistency.
FALSE_ALARMS = 0.01


# Fitting. A log-likelihood has no units: one standard error from its maximum it has fallen by 1/2.


# A change that counts as none. Rounding reaches this where a signal is 1e8 times its noise.
FLAT_LIKELIHOOD = 1e-6

# A search has converged if Newton's step promises less, and so is under 0.005 standard errors.
LEFT_AT_MAXIMUM = 1e-5

# Two passes over one record agree if they differ by no more than that, and this part of the value.
SAME_LIKELIHOOD = 1e-10

# An innovation that is no larger, beside its signal, is rounding.
MATCHED_READING = 64 * _EPS

# Differences do not resolve a smaller eigenvalue of a Hessian whose diagonal is one.
WEAK_CURVATURE = 3e-3
