"""Subspaces of linear systems: the geometric approach, by orthogonal steps.

Ranks are decided after balancing, so units do not matter. Each `tol` is the fraction of the
balanced system's size below which a singular value counts as zero (default 1e-10).
"""

from obsfilt.geometry._invariants import friend as friend
from obsfilt.geometry._invariants import injection as injection
from obsfilt.geometry._invariants import invariant_zeros as invariant_zeros
from obsfilt.geometry._invariants import max_controllability as max_controllability
from obsfilt.geometry._invariants import max_controlled_invariant as max_controlled_invariant
from obsfilt.geometry._invariants import max_stabilizability as max_stabilizability
from obsfilt.geometry._invariants import min_conditioned_invariant as min_conditioned_invariant
from obsfilt.geometry._invariants import reachable as reachable
from obsfilt.geometry._invariants import unobservable as unobservable
from obsfilt.geometry._subspace import Subspace as Subspace
from obsfilt.geometry._subspace import image as image
from obsfilt.geometry._subspace import kernel as kernel
