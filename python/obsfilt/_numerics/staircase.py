"""The invariant subspaces of cpp/structure/invariants.hpp, for balanced systems or their blocks."""

from dataclasses import dataclass

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._core import subspaces
from obsfilt._numerics.rank import RankRule, size_of
from obsfilt._numerics.scaling import system_matrix


@dataclass(frozen=True, eq=False)
class Split:
    """Orthonormal columns that span a subspace, and others that span its complement."""

    inside: Array
    outside: Array

    @property
    def dim(self) -> int:
        return self.inside.shape[1]

    def complement(self) -> "Split":
        return Split(self.outside, self.inside)


@dataclass(frozen=True, eq=False)
class OutputNulling(Split):
    """V*, the states from which some input holds the output at zero."""

    # The least F with (A + B F) V* in V* and (C + D F) V* = 0.
    friend: Array
    # Split at the inputs u that are left free: B u is in V* and D u = 0.
    free_inputs: Split
    # The number of steps in which the recursion for V* shrinks.
    steps: int

    def pairs(self, states: Array) -> Array:
        """Columns (x, u) that hold the output at zero: one for each state, then each free input."""
        free = self.free_inputs.inside
        idle = np.zeros((len(states), free.shape[1]))
        return np.block([[states, idle], [self.friend @ states, free]])


@dataclass(frozen=True, eq=False)
class InputContaining(Split):
    """S*, the states that the input can reach before the output shows it."""

    # The least G with (A + G C) S* in S* and im (B + G D) in S*.
    injection: Array
    # Split at the combinations h of outputs that are blind to both: h' C S* = 0 and h' D = 0.
    clean_outputs: Split
    steps: int


def output_nulling(
    A: Array, B: Array, C: Array, D: Array | None, rule: RankRule, size: float | None = None
) -> OutputNulling:
    """V* of a system whose parent has this size (by default, its own)."""
    D = np.zeros((len(C), B.shape[1])) if D is None else D
    size = size_of(system_matrix(A, B, C, D)) if size is None else size
    inside, outside, friend, *inputs, steps = subspaces.output_nulling((A, B, C, D), rule, size)
    return OutputNulling(inside, outside, friend, Split(*inputs), steps)


def input_containing(
    A: Array, B: Array, C: Array, D: Array | None, rule: RankRule, size: float | None = None
) -> InputContaining:
    """S*, the complement of the dual system's V*."""
    dual = output_nulling(A.T, C.T, B.T, None if D is None else D.T, rule, size)
    return InputContaining(dual.outside, dual.inside, dual.friend.T, dual.free_inputs, dual.steps)


def unobservable_split(A: Array, C: Array, rule: RankRule, size: float | None = None) -> Split:
    """The unobservable subspace of (A, C)."""
    return output_nulling(A, np.zeros((len(A), 0)), C, None, rule, size)


def reachable_split(A: Array, B: Array, rule: RankRule, size: float | None = None) -> Split:
    """The reachable subspace of (A, B)."""
    return unobservable_split(A.T, B.T, rule, size).complement()
