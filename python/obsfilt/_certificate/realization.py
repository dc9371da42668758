"""A plant, or an observer's error on it, as one state-space system. cpp/certificate finds them."""

from dataclasses import dataclass

from obsfilt._base.checks import Array
from obsfilt._core import certificate as core
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant


@dataclass(eq=False)
class Realization:
    """s(k+1) = A s(k) + B v(k + lead), with the output C s(k) + D v(k + lead), in users' units.

    `inputs` gives the columns of v's parts: "u", "w", "d", and "free", the variables that the
    plant's equations leave undetermined. For a plant that starts from x0, s(0) is `start @ x0` plus
    the sum of `preload[j] @ v(j)`. `lead` is 0 unless the plant's index is above one.

    `constrained` lists the inputs that surplus equations restrict. The columns of such a u or d are
    zero, since neither can be chosen; such a w gives way to the noise that drives the w allowed.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    inputs: dict[str, slice]
    start: Array
    preload: Array
    constrained: frozenset[str]

    @property
    def lead(self) -> int:
        return len(self.preload)


@dataclass(eq=False)
class ExplicitForm(Realization):
    """A plant, in a balanced state, whose `outputs` are "y", "u", "z" and maybe "w" and "x"."""

    outputs: dict[str, slice]


@dataclass(eq=False)
class ErrorDynamics(Realization):
    """Its output at step k is the error in z(k - delay), for an observer that starts from zero.

    The plant's unstable modes are among its own only if they leak, and an input that leaks no more
    than rounding has zero columns.
    """

    # Whether the state is just s - T x, so that it holds no mode of the plant.
    minimal: bool


def explicit_form(plant: Plant, *, with_state: bool = False) -> ExplicitForm:
    """Solve a dense plant. Surplus equations are met by d where they can be, and else by w."""
    return ExplicitForm(**core.explicit_form(plant, with_state))


def error_dynamics(plant: Plant, observer: Observer) -> ErrorDynamics:
    """The error of an observer that matches a dense plant."""
    return ErrorDynamics(**core.error_dynamics(plant, observer))
