"""Splits off the states that measurements without noise give exactly.

The method is ours. With S* taken for w as `unknowns` takes it for d, x modulo S* obeys equations
and constraints that hold no noise. Its detectable part gets a Luenberger observer, whose error
decays to zero, so it counts as known. The constraints that are left have independent innovations.
"""

from dataclasses import replace

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._design.general.table import Table
from obsfilt._gains import choose_gains
from obsfilt._gains.problem import RegularProblem
from obsfilt._numerics.hidden_modes import undetectable
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import Region
from obsfilt._numerics.staircase import input_containing


def split_exact(table: Table, discrete: bool, rule: RankRule) -> Table:
    """A table whose innovations are independent, with the rest of the state among the known.

    Beyond the reach of w the plant is free of noise, so any stable observer follows it exactly.
    """
    reach = input_containing(*table.system(table.w), rule, table.size)
    if not reach.clean_outputs.dim:
        return table
    quiet = table.blind_to(table.w, reach).on_states(reach.outside)
    A, _, C, _ = quiet.system(quiet.d)
    hidden = undetectable(A, C, Region(discrete), rule, quiet.with_updated_norm().size)
    quiet = quiet.on_states(hidden.outside)
    followed = quiet.dynamics - _stabilizing_gain(quiet, discrete) @ quiet.constraints

    noisy = np.hstack([reach.inside, reach.outside @ hidden.inside])
    table = replace(table, constraints=reach.clean_outputs.outside.T @ table.constraints)
    stack = table.stacked()
    exact_columns = stack[:, table.x] @ reach.outside @ hidden.outside
    table = table.with_stack(
        np.hstack([stack[:, : table.w.stop], exact_columns, stack[:, table.known]]),
        exact=np.delete(followed, quiet.w, axis=1),
        exact_start=quiet.start,
    )
    return table.on_states(noisy)


def _stabilizing_gain(table: Table, discrete: bool) -> Array:
    """The Kalman gain for unit noise on every state and row."""
    A, _, C, _ = table.system(table.d)
    rows, states = C.shape
    noise = np.eye(states + rows)
    problem = RegularProblem(A, noise[:states], C, noise[states:], A[:0], noise[:0], discrete)
    return choose_gains(problem, "h2").L
