"""The check of a controller on its closed loop, which knows nothing of how it was designed.

By Proposition 3.1 of Cevik (1984) decoupling is a matter of subspaces. The check is ours, and uses
none: it evaluates Cz inv(s I - A) Bd + Dzd of the closed loop at points s spread over its poles.
"""

import numpy as np

from obsfilt._base.checks import ComplexArray
from obsfilt._base.errors import AccuracyError
from obsfilt._base.tolerances import LARGEST_PROBE_GAIN, LEAK
from obsfilt._base.wording import name_modes
from obsfilt._methods.decoupling.loop import Loop, Units
from obsfilt._model.controller import Controller
from obsfilt._model.plant import Plant
from obsfilt._numerics.placement import placement_error
from obsfilt._numerics.rank import size_of
from obsfilt._numerics.region import modes_of

_FREQUENCIES = 12
# An unstable loop is probed off the real axis and the imaginary one, where its poles gather.
_RAY = np.exp(1.2j) * np.geomspace(4, 4e-6, _FREQUENCIES)


def verify(
    plant: Plant,
    controller: Controller,
    loop: Loop,
    units: Units,
    *,
    stable: bool,
    confined: bool,
    poles: ComplexArray | None,
) -> None:
    """Raise AccuracyError unless d stays out of z, and the loop has the poles that were asked for.

    The leak into z is measured against what d does to the state, or a disturbance of the state
    does to z. Both are taken in the open loop's balanced units, so that high gain hides nothing.
    """
    closed = controller.closed_loop(plant)
    states = np.concatenate([units.x, np.ones(controller.order)])
    A, B = closed.A * states / states[:, None], closed.Bd * units.d / states[:, None]
    C, D = closed.Cz * states / units.z[:, None], closed.Dzd * units.d / units.z[:, None]
    modes = modes_of(A)
    if confined and (stray := ~loop.region.holds(modes, loop.size)).any():
        raise AccuracyError(
            f"a decoupling loop that is {loop.demand[0]} exists, but rounding leaves the computed "
            f"one with {name_modes(modes[stray])}; the gains that it needs are too large"
        )
    discrete = loop.region.discrete
    if poles is not None and placement_error(A, poles, loop.size, discrete=discrete) > 1:
        raise AccuracyError(
            "such a controller exists, but its gain is so large that rounding moves the poles from "
            "where they were put; ask for poles nearer to the plant's own modes, or for a region"
        )
    leaks: list[float] = []
    for point in _probes(modes, loop, stable):
        resolvent = np.linalg.inv(point * np.eye(len(A)) - A)
        if stable or not leaks or loop.size * size_of(np.abs(resolvent)) < LARGEST_PROBE_GAIN:
            moved, sensitivity = resolvent @ B, C @ resolvent
            scale = loop.size * (1 + size_of(np.abs(moved)) + size_of(np.abs(sensitivity)))
            leaks.append(np.abs(C @ moved + D).max(initial=0) / scale)
    if not np.max(leaks) <= LEAK:
        raise AccuracyError(
            f"a decoupling controller exists, but rounding lets {np.max(leaks):.1e} of d through "
            "the computed one; the plant is too close to one that has none"
        )


def _probes(poles: ComplexArray, loop: Loop, stable: bool) -> ComplexArray:
    """Points at which to take the transfer matrix; for a stable loop, real frequencies."""
    if not stable:
        centres = (0, 1) if loop.region.discrete else (0,)
        return np.concatenate([centre + loop.size * _RAY for centre in centres])
    if loop.region.discrete:
        rates = np.concatenate([np.abs(np.angle(poles)), np.abs(poles - 1), [0.7, 1.9]])
    else:
        rates = np.concatenate([np.abs(poles.imag), np.abs(poles), [0.7 * loop.size, 0]])
    chosen = np.unique(np.quantile(rates, np.linspace(0, 1, _FREQUENCIES), method="nearest"))
    return np.exp(1j * chosen) if loop.region.discrete else 1j * chosen
