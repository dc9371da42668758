"""The relative tolerances on which verdicts rest. Each applies to balanced matrices."""

import sys

_EPS = sys.float_info.epsilon


# Ranks and rounding

# A singular value below this fraction of its parent matrix's size counts as zero.
RANK = 1e-10

# The sine of the largest angle at which one subspace still lies in another.
INCLUSION = 1e-7

# An entry below this fraction of its neighbours is rounding, which balancing must not enlarge.
ROUNDING = 1e-14

# A rank decision that clears its threshold by a smaller factor is pointed out to the user.
CLOSE_MARGIN = 1e3

# In an orthonormal basis computed in balanced units, what is smaller than this stands for zero.
BASIS_ROUNDING = 1e-13

# An identity between matrices holds if each entry misses by this fraction of its terms at most.
ENTRYWISE = 1e-13


# Models and their coordinates

# How far a covariance, scaled to a unit diagonal, may be from symmetric and semidefinite.
COVARIANCE = 1e-8

# For each of its rows, the rounding that a product leaves in a covariance.
COVARIANCE_ROUNDING = 8 * _EPS

# Periods that differ by less are one period, computed in two ways.
SAME_PERIOD = 1e-9

# An offset computed as h, such as 3 * (h / 3), may exceed it by rounding.
OFFSET_ROUNDING = 1e-12

# The least reciprocal condition number of an E that is inverted. A worse one would cost more
# digits than the rank decisions can spare.
INVERTIBLE_E = 1e-6

# A row or column of E below this fraction of that of A is rounding, and is not scaled up.
ROUNDING_IN_E = _EPS**0.75

# Below this condition number the user's coordinates, with their exact zeros, are the better ones.
POOR_COORDINATES = 100.0

# So they are unless A is this much larger than its eigenvalues.
INFLATED_DYNAMICS = 10.0

# Eigenvalues this small beside A, as of a chain of integrators, say nothing of its proper size.
SLOWEST_SPEED = 1e-5

# How far the reductions may amplify the rounding of the user's entries.
ROUNDING_GROWTH = 30.0


# Modes, zeros and placed poles

# A computed mode this close to the edge of a region, relative to the size of its matrix, is
# outside it. The modes of the plant's own entries are judged by MODE_ERROR.
BOUNDARY = 1e-10

# The error that rounding may have left in a matrix. A mode that it could move out of a region is
# outside, and modes that it could have split from one repeated mode count as one.
MODE_ERROR = 1e-12

# Groups of modes that an error of this size would join have invariant subspaces that rounding
# turns by more than a rank decision can bear.
SEPARATION = 1e-5

# A friend up to this size costs few enough digits; beyond it, tolerances grow with it and the
# zeros come from a pencil.
MODEST_FRIEND = 1e4

# A feedthrough above this fraction of the system's size leaves the zeros ten digits.
CLEAR_FEEDTHROUGH = 1e-6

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

# Sensors whose noises are closer to dependent than this may share them exactly.
INDEPENDENT_NOISE = 1e-6

# A refusal is certain only if every rank cleared its threshold by this factor.
CLEAR_DECISION = 20.0

# Nor is it certain if small pivots have raised the thresholds by more than this factor.
WIDEST_GROWTH = 1e6

# What the orthogonal steps leave of a feedthrough that is zero, relative to the size of the table.
LIFTED_FEEDTHROUGH = 1e-12


# What a design promises

# The largest leak of u, d or an unstable mode that a designed observer may have.
LEAK = 1e-7

# How far above the least H2 norm a design may be without a warning.
LEAST_H2 = 1e-5

# A computed norm that changes by less than this has not changed.
NO_CHANGE = 1e-11

# How far above the least level an H-infinity design may be.
LEAST_LEVEL = 1e-4

# How far a measured H-infinity norm may exceed a level that it is said to meet.
LEVEL = 1e-6


# Low-rank iterations

# The residual that must be confirmed from the solution itself, whatever the iteration believes.
CONFIRMED_RESIDUAL = 1e-8

# A residual that has grown by this factor belongs to an unstable mode.
DIVERGED_RESIDUAL = 1e12

# An unstable mode holds about 1 / sqrt(states) of a random vector. A vector that is damped to this
# share of that proves stability.
PROBE_LEFT = 1e-3

# An input that barely reaches the output is judged against this share of the strongest.
WEAKEST_INPUT = 1e-3


# Filtering and simulation

# A mode that grows more slowly than this takes tens of millions of steps to do harm.
HARMLESS_RADIUS = 1 + 1e-6

# Signals this far above their noise leave it about eight digits.
SIGNAL_RANGE = 1e8

# An error this far below the terms that sum to it has about five digits.
SMALLEST_ERROR = 1e-11


# The certificate

# What rounding does to each term of a plant's equation; no observer's error can be free of it.
SIGNAL_ROUNDING = 1e-14

# At most this share of the whole plant's response stands in for an entry's own in judging a leak.
CROSSTALK = 1e-2

# Where a response has rolled off, a leak is weighed against this share of its peak.
ROLLED_OFF = 1e-2

# An entry of z whose response and error are below this share of the whole plant's has neither.
NO_RESPONSE = 1e-12

# Rounding cannot carry a pole this far from the boundary, relative to the size of its matrix.
CLEARLY_STABLE = 1e-8

# How closely the small model in a sparse plant's certificate follows that plant: a tenth of LEAK.
CERTIFIED_RESPONSE = 1e-8

# An equation of a witness whose terms are all small is judged by this share of its row's largest.
LEAST_TERMS = 1e-4

# A variance this far below the terms that sum to it has lost too many digits.
WORST_CANCELLATION = 1e-5

# How far a state's variance may miss its own Lyapunov equation, as a share of the terms.
VARIANCE_RESIDUAL = 1e-12

# The largest share of the error's response to w that its norms may leave out.
NORM = 1e-9

# The largest leak of an observer whose only fault is the rounding of its high gains.
ROUNDED_LEAK = 1e-5

# A loop gain up to this multiple of the plant's own speed cannot turn rounding into a leak.
MODERATE_GAIN = 1e4


# Gains and the papers' methods

# A point is a noise zero if a relative change of the entries by this much makes it one.
NOISE_ZERO = 1e-13

# Rounding scatters a sixfold noise zero over at most this relative distance.
ZERO_SCATTER = 1e-2

# With no noise zero on the boundary, weaker fictitious noise soon stops lowering the H2 norm. A
# relative fall of less than this has settled.
SETTLED_NORM = 1e-8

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

# Sampling can hide only modes that turn through pi or more in one period; this is safely less.
SAFE_SAMPLING_ANGLE = 3.0

# The least `tol` of a low-rank filter; a smaller one would be lost in the rounding of its solves.
LEAST_LOW_RANK_TOL = 1e-11

# A filter's matrix must be this far from an unstable one. Discrete poles are rounded against 1;
# continuous ones are judged against the plant's rate, and may be far slower than the fastest.
DISCRETE_STABILITY_RADIUS = 1e-11
CONTINUOUS_STABILITY_RADIUS = 1e-12
