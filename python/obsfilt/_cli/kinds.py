"""The kinds of observer that `obsfilt design` gives, each with its call and its options."""

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import obsfilt as of
from obsfilt._base.checks import as_number
from obsfilt._base.errors import InputError
from obsfilt._base.wording import listed
from obsfilt._cli.files import load_plant
from obsfilt._cli.flags import flag_of


def _optimal(plant: Any, **options: Any) -> Any:
    return of.design(plant, **options)


def _unknown_input(
    plant: of.Plant, decay: float | None = None, radius: float | None = None, **options: Any
) -> of.Observer:
    if radius is None and decay is None:
        return of.unknown_input_observer(plant, **options)
    rate = as_number(decay or 0, "--decay")
    reach = math.inf if radius is None else as_number(radius, "--radius", positive=True)

    def region(pole: complex) -> bool:
        fast = abs(pole) < math.exp(-rate * plant.dt) if plant.dt else pole.real < -rate
        return fast and abs(pole) < reach

    return of.unknown_input_observer(plant, region=region, **options)


def _differentiating(plant: of.Plant, **options: Any) -> Any:
    estimator = of.differentiating_observer(plant, **options)
    return estimator.to_observer() if plant.dt else estimator


def _singular(plant: of.Plant, **options: Any) -> of.Observer:
    return of.singular_observer(plant, **options)


def _functional(plant: of.Plant, objective: str = "hinf", **options: Any) -> of.Observer:
    if objective != "hinf":
        raise InputError(f"--kind functional has only the objective hinf, not {objective}")
    return of.functional_filter(plant, **options)


def _reduced(plant: of.Plant, **options: Any) -> of.Observer:
    if ("T" in options) == ("order" in options):
        raise InputError("--kind reduced needs either --T MATRIX, or --order N to search for one")
    return of.reduced_order_filter(plant, **options)


def _sampled(plant: of.Plant, period: float | None = None, **options: Any) -> Any:
    if period is None:
        raise InputError("--kind sampled needs the time between samples; give it with --period H")
    return of.sampled_data_observer(plant, as_number(period, "--period", positive=True), **options)


def _varying(plant: Any, **options: Any) -> Any:
    if "initial_weight" not in options:
        raise InputError("--kind varying needs --initial-weight, the inverse variance of the start")
    if isinstance(plant, of.Plant):
        raise InputError(
            "--kind varying needs a time-varying plant; for this constant one use --kind reduced"
        )
    return of.time_varying_filter(plant, **options)


@dataclass(frozen=True)
class Kind:
    """`options` are named as in the parser's result. `other_plant` is a class beside `Plant`."""

    call: Callable[..., Any]
    options: tuple[str, ...]
    other_plant: str | None = None


_NORM = ("objective", "gamma", "method")
KINDS = {
    "optimal": Kind(_optimal, (*_NORM, "delay", "no_feedthrough"), "PlantBatch"),
    "unknown-input": Kind(
        _unknown_input,
        ("poles", "decay", "radius", "least_order", "known_start", "no_feedthrough", "tol"),
    ),
    "differentiating": Kind(_differentiating, ("tol",)),
    "singular": Kind(_singular, _NORM),
    "functional": Kind(_functional, (*_NORM, "uncorrelated")),
    "reduced": Kind(_reduced, (*_NORM, "T", "order")),
    "varying": Kind(_varying, ("gamma", "T", "initial_weight"), "TimeVaryingPlant"),
    "sampled": Kind(
        _sampled, ("period", "observed", "weight", "starts", "seed", "threads", "no_feedthrough")
    ),
}
_OPTIONS = dict.fromkeys(option for kind in KINDS.values() for option in kind.options)


def designed(options: Namespace) -> tuple[Any, Any]:
    """The plant of the command line, and its observer."""
    kind = KINDS[options.kind]
    if options.kind == "sampled" and options.discretize is not None:
        if options.period not in (None, options.discretize):
            raise InputError("--kind sampled samples the plant itself; leave out --discretize")
        options = Namespace(**vars(options) | {"period": options.discretize, "discretize": None})
    given = {name: value for name in _OPTIONS if (value := getattr(options, name)) is not None}
    for name in [name for name in given if name not in kind.options]:
        owners = [word for word, other in KINDS.items() if name in other.options]
        raise InputError(
            f"{flag_of(name)} is not an option of --kind {options.kind}, but of "
            f"--kind {listed(owners, 'or')}"
        )
    if given.pop("no_feedthrough", False):
        given["feedthrough"] = False
    plant = load_plant(options, *([getattr(of, kind.other_plant)] if kind.other_plant else []))
    if not options.low_rank:
        return plant, kind.call(plant, **given)
    defaults = {"objective": "h2", "method": "auto", "delay": 0}
    if options.kind != "optimal" or not given.items() <= defaults.items():
        raise InputError("--low-rank gives the Kalman filter, and takes no other design option")
    return plant, of.low_rank_filter(plant)
