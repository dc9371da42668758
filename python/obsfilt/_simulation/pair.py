"""Trials of one or more observers on one plant."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.limits import require_memory
from obsfilt._certificate import error_dynamics
from obsfilt._certificate.realization import Realization
from obsfilt._certificate.stacked import System
from obsfilt._model.observer import Observer
from obsfilt._model.plant import Plant, replace_matrices
from obsfilt._numerics.region import spectral_radius
from obsfilt._simulation.cancellation import require_digits, stay_in_range
from obsfilt._simulation.compression import NoiseSteps, constant_steps, noise_steps
from obsfilt._simulation.noise import Key
from obsfilt._simulation.scenario import Scenario, realized_system
from obsfilt._simulation.trials import Outcome, TrialSystem
from obsfilt._simulation.varying import varying_error

_MOST_TRIALS_PER_TASK = 2**19
_NOTHING_KNOWN = np.zeros((1, 0, 1))


class PairStudy(NamedTuple):
    """Trials that share one system; `group` of them advance side by side."""

    system: TrialSystem
    group: int

    @property
    def lengths(self) -> list[int]:
        """For each observer, the number of steps at which it has an error."""
        return [self.system.steps - skipped for skipped in self.system.skipped]

    @property
    def offset(self) -> Array:
        """What the moments of `run` leave out of the mean."""
        return self.system.offset[..., 0]

    def task_size(self, seconds: float, most: int, threads: int) -> int:
        """A power of two of groups, since any such cut leaves the order of the sums as it is."""
        wanted = max(seconds * threads / self.system.seconds, 8 * (threads - 1) * self.group)
        groups = int(min(wanted, most, _MOST_TRIALS_PER_TASK)) // self.group
        return self.group << max(0, groups.bit_length() - 1)

    def part(self, trials: range) -> "PairStudy":
        """What a worker needs for these trials."""
        return self

    def run(self, key: Key, trials: range, threads: int) -> Outcome:
        return self.system.run(key, np.arange(trials.start, trials.stop), self.group, threads)


class _Error(NamedTuple):
    """An observer's error, the gains of the noise before the first step, and the mean."""

    system: System
    preload: Array
    mean: Array


def pair_study(plant: Any, observers: list[Any], scenario: Scenario, trials: int) -> PairStudy:
    """Split the errors into the part that all trials share, and a small system for the rest."""
    (matrix, order, spread), lead, mean = _noise_and_mean(plant, observers, scenario)
    skipped = tuple([observer.delay + lead for observer in observers])
    offset = (mean if len(mean) == 1 else mean[min(skipped) - lead :])[..., None]
    system = TrialSystem(
        matrix=matrix,
        per_trial=False,
        start=np.zeros((1, order, 1)),
        spread=spread,
        known=_NOTHING_KNOWN,
        offset=offset,
        steps=scenario.steps + lead,
        skipped=skipped,
        instants=scenario.instants,
        noise=scenario.noise,
    )
    return PairStudy(system, _group_size(trials, system.useful_threads(trials)))


def _group_size(trials: int, threads: int) -> int:
    """Small groups are slower, but give so many threads something to share if trials are few."""
    if threads == 1:
        return 128
    share = trials / min(threads, 32)
    return 64 if share >= 64 else 32 if share >= 24 else 16


def _mean(error: System, scenario: Scenario, lead: int = 0) -> Array:
    """The error without noise at each step; one row of zeros if nothing else moves it."""
    if error.start[..., 0].any() or error.Bv.any() or error.Dv.any():
        return error.mean(scenario.known(lead)[lead:], "the error")
    return np.zeros((1, error.C.shape[1]))


def _noise_and_mean(
    plant: Any, observers: list[Any], scenario: Scenario
) -> tuple[NoiseSteps, int, Array]:
    """The steps of the errors, how many of them come before the first step, and the means."""
    forms, plain = [], []
    for observer in observers:
        forms.append(_constant_form(plant, observer))
        form, cancels = forms[-1]
        if form and not (cancels or form.lead or form.constrained):
            w = form.inputs["w"]
            plain.append((form.A, form.B[:, w], form.C, form.D[:, w]))
    if len(plain) == len(forms) and scenario.at_rest and not scenario.verbatim:
        return constant_steps(plain, scenario), 0, np.zeros((1, len(plain) * len(plant.Cz)))
    with np.errstate(all="ignore"):  # Overflow is found in the results.
        pairs = zip(observers, forms, strict=True)
        errors = [_error(plant, observer, *form, scenario) for observer, form in pairs]
        systems, preloads, means = map(list, zip(*errors, strict=True))
        mean = means[0] if len(means) == 1 else np.hstack(np.broadcast_arrays(*means))
        return noise_steps(systems, preloads, scenario), len(preloads[0]), mean


def _constant_form(plant: Any, observer: Any) -> tuple[Realization | None, bool]:
    """The error unless a model varies, and whether it is a difference of the two's signals."""
    if not (isinstance(plant, Plant) and isinstance(observer, Observer)):
        return None, False
    own = observer.order + observer.delay * len(observer.C)
    order = plant.A.shape[1] + own
    require_memory(8 * 16 * order**2, "this study", "use a shorter delay or fewer states")
    form = error_dynamics(plant, observer)
    return form, not form.minimal and len(form.A) != own


def _error(
    plant: Any, observer: Any, form: Realization | None, cancels: bool, scenario: Scenario
) -> _Error:
    if form is None:
        error = varying_error(plant, observer, scenario)
        return _Error(error, np.empty((0, 0, 0)), _mean(error, scenario))
    error = realized_system(form, scenario)
    if cancels and not stay_in_range(error, scenario).all():
        mean = _mean_out_of_range(plant, observer, form, scenario)
    else:
        mean = _mean(error, scenario, form.lead)
    return _Error(error, form.preload[..., form.inputs["w"]], mean)


def _mean_out_of_range(
    plant: Plant, observer: Observer, form: Realization, scenario: Scenario
) -> Array:
    """The mean of an error that is a difference of large signals, unless rounding drowns it."""
    radius = spectral_radius(observer.A)
    free: Array | float = 0.0
    if scenario.starts[:, 0].any() and radius < 1:
        unforced = replace(scenario, inputs={})
        free = _mean(_free_motion(plant, observer, radius, unforced), unforced)
        scenario = replace(scenario, starts=np.pad(scenario.starts[:, 1:], ((0, 0), (1, 0))))
    error = realized_system(form, scenario)
    require_digits(error, scenario)
    return _mean(error, scenario, form.lead) + free


def _free_motion(plant: Plant, observer: Observer, radius: float, scenario: Scenario) -> System:
    """The error from x0, without those stable modes of the plant that would outlast it as rounding.

    `error_dynamics` leaves out the unstable modes that the observer cancels. Dividing signals by
    rate^k makes every mode unstable that is well outside the observer's spectral `radius`.
    """
    rate = max((1 + 3 * radius) / 4, 0.5 ** (1 / (1 + observer.delay)))
    sped_plant = replace_matrices(plant, A=plant.A / rate, Cz=plant.Cz / rate**observer.delay)
    sped_observer = Observer(
        observer.A / rate,
        observer.By / rate,
        observer.C,
        dt=observer.dt,
        Bu=observer.Bu,
        Dy=observer.Dy,
        delay=observer.delay,
        initial_map=observer.initial_map,
    )
    sped = realized_system(error_dynamics(sped_plant, sped_observer), scenario)
    return replace(sped, A=sped.A * rate)
