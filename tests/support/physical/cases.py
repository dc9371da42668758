"""The plant with a given number, and a cache of what the oracles say of it."""

import hashlib
import os
import pickle
from functools import cache, cached_property
from pathlib import Path

import numpy as np

import obsfilt as of
from support.physical import motion, processes
from support.physical.digits import UndecidedError
from support.physical.draft import Draft
from support.physical.model import Model, meant

_BUILDERS = (
    *(motion.tracker, motion.orbit, motion.navigator, motion.attitude, motion.suspension),
    *(motion.car, motion.aircraft, motion.building, motion.mass_chain, motion.linkage),
    *(processes.motor, processes.clock, processes.battery, processes.heat_rod, processes.ladder),
    *(processes.converter, processes.power_network, processes.tanks, processes.conveyor),
    processes.harmonics,
)
# Two of these at a time stand side by side, sharing nothing but the sampling period.
_PARTS = (
    *(motion.tracker, motion.tracker, motion.orbit, motion.car, motion.suspension),
    *(processes.motor, processes.clock, processes.battery, processes.heat_rod, processes.tanks),
)


def uncoupled(m):
    """Two plants in one model, sampled fast enough for both."""
    ranges = [m.pick(*_PARTS)(m) for _ in range(2)]
    return min(low for low, _ in ranges), min(high for _, high in ranges)


_ROTA = (*_BUILDERS, uncoupled, uncoupled, uncoupled)
FAMILIES = sorted({builder.__name__ for builder in _ROTA})


def family_of(number):
    return _ROTA[number % len(_ROTA)].__name__


@cache
def _oracle_version():
    names = ("digits", "model", "optimum", "error", "records", "simulation")
    return b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in names)


class Case:
    """One plant: in doubles for obsfilt, and in many digits for the oracles."""

    def __init__(self, number, folder=None):
        self.number, self.family, self._folder = number, family_of(number), folder
        draft = Draft(np.random.default_rng(number))
        periods = _ROTA[number % len(_ROTA)](draft)
        self.dt = draft.dt
        self.h = float(draft.between(*periods)) if periods and draft.chance(0.75) else 0.0
        other_units = draft.chance(0.25)
        self._precise = draft.matrices(other_units)
        self.matrices = {name: M.astype(float) for name, M in self._precise.items()}
        self.singular = "E" in self.matrices and not self.matrices["E"].diagonal().all()
        self.discrete = bool(self.dt or self.h)
        marks = {"other units": other_units, "singular E": self.singular, "d": draft.counts["d"]}
        self.tags = sorted(draft.tags | {mark for mark, holds in marks.items() if holds})

    def __str__(self):
        time = f"h {self.h:g}" if self.h else f"dt {self.dt:g}" if self.dt else "continuous"
        return ", ".join([self.family, f"n {len(self.matrices['A'])}", time, *self.tags])

    def generator(self, purpose):
        """Random numbers that do not depend on which other checks are run."""
        return np.random.default_rng([self.number, *purpose.encode()])

    @cached_property
    def plant(self):
        return self.changed_plant()

    def changed_plant(self, **changes):
        plant = of.Plant(**self.matrices | changes, dt=self.dt)
        return plant.discretize(self.h) if self.h else plant

    @cached_property
    def model(self):
        return meant(self._precise, self.dt, self.h)

    @cached_property
    def rounding(self):
        """For each entry of z, an error that is nothing beside what the noise does to it."""
        return 1e-7 * self.ask(Model.noise_scales)[1] + 1e-22

    @cached_property
    def _digest(self):
        content = {name: M.tolist() for name, M in self.matrices.items()}
        return hashlib.sha256(_oracle_version() + repr((content, self.dt, self.h)).encode())

    def ask(self, oracle, *arguments):
        """oracle(model, *arguments), from the cache if it is there. Arguments need a full repr."""
        if self._folder is None:
            return oracle(self.model, *arguments)
        digest = self._digest.copy()
        digest.update(repr((oracle.__name__, arguments)).encode())
        path = Path(self._folder, digest.hexdigest()[:32])
        if path.exists():
            answer = pickle.loads(path.read_bytes())
        else:
            try:
                answer = oracle(self.model, *arguments)
            except UndecidedError as error:
                answer = error
            path.parent.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_suffix(f".{os.getpid()}")
            unfinished.write_bytes(pickle.dumps(answer))
            unfinished.replace(path)
        if isinstance(answer, UndecidedError):
            raise answer
        return answer
