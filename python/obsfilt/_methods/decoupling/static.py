"""Decoupling by a static gain, for which no complete method is known.

Any solution keeps d in an invariant subspace X of the closed loop, between two bounds S and V.
The bounds are tightened; if they cross, there is no solution. Otherwise subspaces between them
are tried, and then a numerical search. If all fail, the question stays open.

The condition is (3.8) of Cevik (1984): (A + Bu K C) X in X, with im Bd in X and X in ker Cz. The
tightening and the search are ours.
"""

from collections.abc import Iterator

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InfeasibleError
from obsfilt._base.wording import name_modes
from obsfilt._methods.decoupling.loop import (
    Gains,
    Loop,
    gains_between,
    is_well_posed,
    lies_in,
    well_posed_gain,
)
from obsfilt._methods.decoupling.root_locus import root_locus_trials
from obsfilt._methods.decoupling.searches import decoupling_roots, fixed_modes, stabilizing_gains
from obsfilt._numerics.nulling_structure import NullingStructure
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.staircase import Split, input_containing, reachable_split, unobservable_split

_USE_DYNAMIC = 'feedback="dynamic" does'


def static_gains(loop: Loop, S: Split, V: Split, stable: bool) -> Iterator[Array]:
    """Gains that should decouple; raises InfeasibleError on finding that none can."""
    S, V, necessary = _tighten(loop, S, V, stable)
    if well_posed_gain(loop, necessary) is None:
        raise ill_posed()
    if stable:
        _rule_out_instability(loop, necessary)
    tried: list[Split] = []
    for X in _candidates(loop, S, V, necessary):
        if any(X.dim == other.dim and lies_in(loop, X, other) for other in tried):
            continue
        tried.append(X)
        if (gains := gains_between(loop, X, X)) is None:
            continue
        found = stabilizing_gains(loop, gains) if stable else [well_posed_gain(loop, gains)]
        yield from (K for K in found if K is not None and is_well_posed(loop, K))


def ill_posed() -> InfeasibleError:
    return InfeasibleError(
        "every direct gain K that keeps d out of z makes I + K Du singular, so that the loop "
        "through Du would need an infinite gain"
    )


def _rule_out_instability(loop: Loop, necessary: Gains) -> None:
    """Raise if it can be shown that none of these gains stabilizes the loop."""
    trials = root_locus_trials(loop, necessary)
    if len(fixed := fixed_modes(loop, necessary)):
        fault = f"with {name_modes(fixed)}"
    elif trials is not None and not any(map(loop.is_stable_under, trials)):
        fault = "unstable, as the root locus of their one free parameter shows"
    else:
        return
    wanted, relaxed = loop.demand
    raise InfeasibleError(
        f"all static gains that could keep d out of z leave the loop {fault}; "
        f"{_USE_DYNAMIC} make it {wanted}, or {relaxed}"
    )


def _tighten(loop: Loop, S: Split, V: Split, stable: bool) -> tuple[Split, Split, Gains]:
    """The closest bounds that can be proved, and the gains that respect them."""
    while True:  # Each pass moves a bound, so there are at most as many passes as states.
        gains = gains_between(loop, S, V) if lies_in(loop, S, V) else None
        if gains is None:
            where = f" in a loop that is {loop.demand[0]}" if stable else ""
            raise InfeasibleError(
                f"no static gain keeps d out of z{where}: d would "
                f"have to stay in a subspace that holds {S.dim} given dimensions and lies within "
                f"{V.dim}, and no gain keeps such a one invariant; {_USE_DYNAMIC} decouple"
            )
        closed = loop.under(gains.least)
        lower = _raised(closed, S, gains.free_inputs, gains.quiet_sensors)
        upper = _raised(closed.dual(), V.complement(), gains.quiet_sensors, gains.free_inputs)
        if lower.dim <= S.dim and upper.dim <= len(loop.A) - V.dim:
            return S, V, gains
        if lower.dim > S.dim:
            S = lower
        else:
            V = upper.complement()


def _raised(closed: Loop, S: Split, free_inputs: Array, quiet_sensors: Array) -> Split:
    """What d must reach under every gain that respects the bounds.

    If the free inputs add nothing to S, all those gains act alike until a quiet sensor stirs.
    """
    if not closed.rule.vanishes(S.outside.T @ closed.Bu @ free_inputs, closed.size):
        return S
    sources = np.hstack([closed.size * S.inside, closed.Bd])
    return input_containing(closed.A, sources, quiet_sensors.T @ closed.C, None, closed.rule)


def _candidates(loop: Loop, S: Split, V: Split, necessary: Gains) -> Iterator[Split]:
    """Subspaces that may hold d, the cheap ones first."""
    yield V
    yield S
    yield from _invariant_subspaces(loop, necessary.least)
    steered, blind = _steered(loop), _steered(loop.dual()).complement()
    yield steered
    yield blind
    yield _sum(steered, blind, loop.rule)
    yield _sum(steered.complement(), blind.complement(), loop.rule).complement()
    for K in decoupling_roots(loop, necessary):
        yield from _invariant_subspaces(loop, K)


def _invariant_subspaces(loop: Loop, K: Array) -> Iterator[Split]:
    """The largest and the least subspace in which K holds d, if it does."""
    closed = loop.under(K)
    # A gain at a double root is known to half the digits only.
    for rule in (RankRule(), RankRule(loop.rule.inclusion)):
        yield unobservable_split(closed.A, closed.Cz, rule, loop.size)
        yield reachable_split(closed.A, closed.Bd, rule, loop.size)


def _steered(loop: Loop) -> Split:
    """The states that u and d together can reach while z stays at zero."""
    B, D = np.hstack([loop.Bu, loop.Bd]), np.hstack([loop.Dzu, loop.Dzd])
    return NullingStructure(loop.A, B, loop.Cz, D, loop.rule, loop.size).controllability


def _sum(first: Split, second: Split, rule: RankRule) -> Split:
    both = rule.compress(np.hstack([first.inside, second.inside]), 1.0)
    return Split(both.image, both.cokernel)
