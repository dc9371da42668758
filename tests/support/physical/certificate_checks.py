"""`certify` against the many-digit truth of the very observer that it is given."""

import math
import warnings
from contextlib import suppress

import numpy as np

import obsfilt as of
from support.physical.design_checks import SLOWEST_DECAY, designed, first_miss, tried_delays
from support.physical.error import described, truth
from support.physical.outcomes import FALSE_REASON, RIGHT, UNDECIDED, WRONG, Outcome, recorded

# obsfilt promises a leak under 1e-7, by a measure that differs from the oracle's by a few decades.
_CERTIFIED_LEAK, _CLEAR_LEAK, _NO_LEAK = 1e-7, 1e-5, 1e-11


def check_certify(case):
    """A designed observer, as it came and as bare matrices, and then one spoiled on purpose."""
    rng, outcomes = case.generator("certify"), []
    observer = designed(case, None)[0]
    if isinstance(observer, Exception):
        return outcomes
    if case.discrete and rng.random() < 0.4:
        later = designed(case, tried_delays(case, observer.delay)[1])[0]
        observer = observer if isinstance(later, Exception) else later

    def judge(label, judged, certificate=None, skewed=None):
        with recorded(outcomes, label):
            right = case.ask(truth, described(judged))
            measured = certificate or of.certify(case.plant, judged)
            kind, detail = _compare(case, judged, measured, right, skewed)
            if certificate and right.leak > _CLEAR_LEAK:
                kind, detail = WRONG, f"it leaks: {detail}"
            outcomes.append(Outcome(kind, f"{label}: {detail}"))

    judge("designed", observer, observer.certificate)
    judge("without its initial_map", _changed(observer, initial_map=0 * observer.initial_map))
    spoil = (_detuned, _miscalibrated, _misfed, _destabilized)[rng.integers(4)]
    spoiled, skewed = spoil(case, observer, rng)
    if spoiled is not None:
        judge(spoil.__name__[1:], spoiled, skewed=skewed)
    return outcomes


def _compare(case, observer, certificate, right, skewed):
    """`skewed` is an entry of the estimate that is a multiple of the unbiased one, or None."""
    if certificate.stable != (right.decay > 0):
        kind = FALSE_REASON if right.decay > SLOWEST_DECAY else UNDECIDED
        detail = f"stable is {certificate.stable}, with a decay of {right.decay:.3g}"
        return WRONG if certificate.stable else kind, detail
    h2, leak, rounding = certificate.h2, certificate.leak, case.rounding
    diverges = right.deviations is None or (skewed is not None and right.wandering[skewed])
    true_h2 = math.inf if diverges else np.linalg.norm(right.deviations)
    detail = f"h2 {h2:.7g}, truly {true_h2:.7g}; leak {leak:.2g}, truly {right.leak:.2g}"
    if right.leak > _CLEAR_LEAK and not leak > max(_CERTIFIED_LEAK, right.leak / 1e3):
        return WRONG, detail
    if diverges:
        return RIGHT if h2 == math.inf else WRONG, detail

    if h2 == true_h2 == math.inf:
        return RIGHT, detail
    if h2 == math.inf or (right.leak < _NO_LEAK and skewed is None and leak > _CERTIFIED_LEAK):
        shaky = (_spread(case, observer, right) > 1e-3 * right.deviations + rounding).any()
        return UNDECIDED if shaky else FALSE_REASON, detail
    if fault := _inexact(certificate, right, rounding):
        if _inexact(certificate, right, rounding + 30 * _spread(case, observer, right)):
            return WRONG, fault
        return UNDECIDED, f"the last bits of the observer decide: {fault}"
    return RIGHT, detail


def _inexact(certificate, right, rounding):
    h2, true_h2 = certificate.h2, np.linalg.norm(right.deviations, keepdims=True)
    if first_miss(np.array([h2]), true_h2, 1e-5, np.linalg.norm(rounding)) is not None:
        return f"h2 {h2:.7g}, truly {true_h2[0]:.7g}"
    deviations = np.sqrt(np.abs(certificate.covariance.diagonal()))
    if (i := first_miss(deviations, right.deviations, 1e-3, rounding)) is not None:
        return f"z[{i}] has the deviation {deviations[i]:.6g}, truly {right.deviations[i]:.6g}"
    return None


def _spread(case, observer, right):
    """How far the true deviations move with the last bits of the observer.

    A very slow pole beside a chain of integrators magnifies what rounding leaves uncancelled.
    """
    rng, spread = case.generator("last bits"), np.zeros(len(right.deviations))
    for _ in range(4):
        shaken = {
            name: (M := getattr(observer, name)) * (1 + rng.integers(-2, 3, M.shape) * 2.0**-52)
            for name in ("A", "By", "C", "Dy")
        }
        moved = case.ask(truth, described(_changed(observer, **shaken))).deviations
        if moved is not None and np.isfinite(moved + right.deviations).all():
            spread = np.maximum(spread, np.abs(moved - right.deviations))
    return spread


def _changed(observer, **changes):
    names = ("A", "By", "C", "Bu", "Dy", "Du", "initial_map", "dt", "delay")
    return of.Observer(**{name: getattr(observer, name) for name in names} | changes)


def _detuned(case, observer, rng):
    """Unbiased, but designed for other noise."""
    factors = 10 ** rng.uniform(-1, 1, case.matrices["Bw"].shape[1])
    noises = {name: case.matrices[name] * factors for name in ("Bw", "Dw", "Dzw")}
    with warnings.catch_warnings(action="ignore"), suppress(of.ObsfiltError):
        return _changed(of.design(case.changed_plant(**noises), delay=observer.delay)), None
    return None, None


def _one_off(count, rng):
    """Factors of which one is 0.1% to 10% above 1, and its place."""
    place = int(rng.integers(count))
    return 1 + 10 ** rng.uniform(-3, -1) * (np.arange(count) == place), place


def _miscalibrated(case, observer, rng):
    """One entry of the estimate is a little too large."""
    factors, entry = _one_off(len(observer.C), rng)
    rows = {name: factors[:, None] * getattr(observer, name) for name in ("C", "Dy", "Du")}
    return _changed(observer, **rows), entry


def _misfed(case, observer, rng):
    """One known input is read a little too large."""
    if not observer.Bu.shape[1]:
        return _miscalibrated(case, observer, rng)
    factors, _ = _one_off(observer.Bu.shape[1], rng)
    return _changed(observer, Bu=observer.Bu * factors, Du=observer.Du * factors), None


def _destabilized(case, observer, rng):
    """The slowest pole is moved just outside."""
    poles, beyond = np.linalg.eigvals(observer.A), 10 ** rng.uniform(-6, -1)
    if np.abs(poles).max(initial=0) < 1e-3:
        return None, None
    if case.discrete:
        return _changed(observer, A=observer.A * (1 + beyond) / np.abs(poles).max()), None
    shift = beyond * np.abs(poles).max() - poles.real.max()
    return _changed(observer, A=observer.A + shift * np.eye(len(poles))), None
