"""Subspaces of linear systems: the geometric approach, by orthogonal steps.

Ranks are decided after balancing, so units do not matter. Each `tol` is the fraction of the
balanced system's size below which a singular value counts as zero (default 1e-10).
"""

from obsfilt._numerics.invariants import (
    friend,
    injection,
    invariant_zeros,
    max_controllability,
    max_controlled_invariant,
    max_stabilizability,
    min_conditioned_invariant,
    reachable,
    unobservable,
)
from obsfilt._numerics.subspace import Subspace, image, kernel

__all__ = [
    "Subspace",
    "friend",
    "image",
    "injection",
    "invariant_zeros",
    "kernel",
    "max_controllability",
    "max_controlled_invariant",
    "max_stabilizability",
    "min_conditioned_invariant",
    "reachable",
    "unobservable",
]
