"""`analyze`, `design` and `certify` against the oracles. Each check gives a list of outcomes."""

import math
import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np

import obsfilt as of
from support.physical.digits import UndecidedError
from support.physical.error import described, truth
from support.physical.optimum import noise_scale, optimum, verdict
from support.physical.outcomes import (
    FALSE_REASON,
    INACCURATE,
    RIGHT,
    TRUE_REFUSAL,
    UNDECIDED,
    WRONG,
    Outcome,
    recorded,
)
from support.physical.simulation import simulate

# A mode that decays more slowly, per step or per fastest time constant, may count as undamped.
_SLOWEST_DECAY = 1e-9
# The words by which a refusal names each obstacle.
_REASONS = {
    "unseen input": "at any delay",
    "undetectable": "undetectable",
    "differentiator": "differentiate",
    "white error": "infinite H2",
}
# obsfilt promises a leak under 1e-7, by a measure that differs from the oracle's by a few decades.
_CERTIFIED_LEAK, _CLEAR_LEAK, _NO_LEAK = 1e-7, 1e-5, 1e-11


@lru_cache(maxsize=4)
def _designed(case, delay):
    """The observer or the refusal, and whether the optimum was said to be only a limit."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            observer = of.design(case.plant(), delay=delay)
        except of.ObsfiltError as error:
            return error, False
    return observer, any(w.category is of.NotAttainedWarning for w in caught)


def _delays(case, least):
    further = int(case.generator("delay").choice([1, 2, 2, 3, 5]))
    return (least, least + further) if case.discrete else (0,)


def _misjudged(right, kind, detail):
    """A wrong verdict, unless it hangs on a mode that doubles cannot tell from the boundary."""
    return Outcome(UNDECIDED if right.decay < _SLOWEST_DECAY else kind, detail)


def check_analyze(case):
    outcomes = []
    with recorded(outcomes, "analyze"):
        right, analysis = case.ask(verdict), of.analyze(case.plant())
        delay, designed = analysis.least_delay, _designed(case, None)[0]
        detail = f"least delay {delay}, truly {right.least_delay} {' '.join(right.obstacles)}"
        if analysis.estimable is None:
            return [Outcome(INACCURATE, detail)]
        if delay != right.least_delay or analysis.estimable != (delay is not None):
            return [_misjudged(right, FALSE_REASON if delay is None else WRONG, detail)]
        if isinstance(designed, of.Observer) and designed.delay != delay:
            return [Outcome(WRONG, f"least delay {delay}, but design takes {designed.delay}")]
        outcomes.append(Outcome(TRUE_REFUSAL if delay is None else RIGHT, detail))
    return outcomes


def check_design(case):
    outcomes = []
    with recorded(outcomes, "design"):
        right, (first, _) = case.ask(verdict), _designed(case, None)
        if isinstance(first, of.InfeasibleError):
            return [_judge_refusal(right, first)]
        if isinstance(first, Exception):
            raise first
        if first.delay != right.least_delay or right.white_error:
            detail = f"an observer of delay {first.delay} and h2 {first.certificate.h2:.6g}"
            return [Outcome(WRONG, f"{detail}, but truly {right}")]
        delays, before = _delays(case, first.delay), math.inf
        best, scale = case.ask(optimum, delays), case.ask(noise_scale)
        for delay in delays:
            observer, warned = _designed(case, None if delay == first.delay else delay)
            if isinstance(observer, Exception):
                raise observer
            fault = _suboptimal(observer, warned, best, before, scale) or _strays(case, observer)
            before = observer.certificate.h2
            kind, detail = fault or (RIGHT, f"h2 {before:.7g}" + ", a limit" * warned)
            outcomes.append(Outcome(kind, f"delay {delay}: {detail}"))
    return outcomes


def _judge_refusal(right, error):
    obstacles = right.obstacles + ("white error",) * right.white_error
    if any(_REASONS[obstacle] in str(error) for obstacle in obstacles):
        return Outcome(TRUE_REFUSAL, str(error))
    return _misjudged(right, FALSE_REASON, f"truly {right}, but: {error}")


def _suboptimal(observer, warned, best, before, scale):
    h2, least = observer.certificate.h2, best.deviations[observer.delay]
    least_h2, rounding = np.linalg.norm(least), 1e-7 * scale + 1e-22
    slack = 1e-5 * least_h2 + np.linalg.norm(rounding)
    if not h2 >= least_h2 - slack or not (h2 <= least_h2 + slack or (warned and h2 < math.inf)):
        return WRONG, f"h2 {h2:.7g}, but the optimum is {least_h2:.7g}"
    if h2 > before * 1.001 + slack:
        return WRONG, f"h2 {h2:.7g}, worse than {before:.7g} with less delay"
    if warned and best.clearly_attained:
        return FALSE_REASON, f"warns of a limit, with h2 {h2:.7g}, but {least_h2:.7g} is attained"
    # The optimum is the best for each entry, also for one whose units hide it in the sum.
    deviations = np.sqrt(np.abs(observer.certificate.covariance.diagonal()))
    if not warned and (i := _first_miss(deviations, least, 1e-3, rounding)) is not None:
        return WRONG, f"z[{i}] has the deviation {deviations[i]:.6g}, but {least[i]:.6g} is optimal"
    return None


def _first_miss(values, right, share, rounding):
    with np.errstate(invalid="ignore"):
        close = (values == right) | (np.abs(values - right) <= share * right + rounding)
    return next(iter(np.flatnonzero(~close | (np.isinf(right) & (values != right)))), None)


def _strays(case, observer):
    """Simulate with u and d at 1e5 times the noise: the error must stay within its deviation."""
    if not case.discrete or case.singular:
        return None
    record = case.ask(simulate, 200, 1e5, case.number)
    estimate = observer.run(record.y, record.u if record.u.size else None, x0=record.x0)
    claimed = np.sqrt(np.abs(observer.certificate.covariance.diagonal()))
    miss = np.abs(estimate - record.z[: len(estimate)]).max(axis=0, initial=0)
    for i in np.flatnonzero(~(miss <= 6.5 * claimed + 1e-7 * np.abs(record.z).max(axis=0))):
        return (
            WRONG,
            f"simulated, z[{i}] is off by {miss[i]:.3g}; its deviation is {claimed[i]:.3g}",
        )
    return None


def check_certify(case):
    """A designed observer, as it came and as bare matrices, and then one spoiled on purpose."""
    rng, outcomes = case.generator("certify"), []
    observer = _designed(case, None)[0]
    if isinstance(observer, Exception):
        return outcomes
    if case.discrete and rng.random() < 0.4:
        later = _designed(case, _delays(case, observer.delay)[1])[0]
        observer = observer if isinstance(later, Exception) else later
    plant, scale = case.plant(), case.ask(noise_scale)
    with recorded(outcomes, "designed"):
        right = case.ask(truth, described(observer))
        if right.leak > _CLEAR_LEAK:
            certified = observer.certificate.leak
            return [Outcome(WRONG, f"designed: leak {right.leak:.2g}, certified {certified:.2g}")]
        outcomes.append(_judge_certificate("designed", observer.certificate, right, scale))
        bare = of.certify(plant, _changed(observer, initial_map=0 * observer.initial_map))
        outcomes.append(_judge_certificate("without its initial_map", bare, right, scale))
    spoil = (_detuned, _miscalibrated, _misfed, _destabilized)[rng.integers(4)]
    label = spoil.__name__[1:]
    with recorded(outcomes, label):
        spoiled, skewed = spoil(case, observer, rng)
        if spoiled is not None:
            right = case.ask(truth, described(spoiled))
            certificate = of.certify(plant, spoiled)
            outcomes.append(_judge_certificate(label, certificate, right, scale, skewed))
    return outcomes


def _judge_certificate(label, certificate, right, scale, skewed=None):
    """`skewed` is an entry of the estimate that is a multiple of the unbiased one."""
    if certificate.stable != (right.decay > 0):
        if abs(right.decay) < _SLOWEST_DECAY and not certificate.stable:
            raise UndecidedError(f"a pole decays by only {right.decay:.2g}")
        kind = WRONG if certificate.stable else FALSE_REASON
        return Outcome(kind, f"{label}: stable is {certificate.stable}; decay {right.decay:.3g}")
    h2, leak = certificate.h2, certificate.leak
    diverges = right.deviations is None or (skewed is not None and right.wandering[skewed])
    true_h2 = math.inf if diverges else np.linalg.norm(right.deviations)
    detail = f"{label}: h2 {h2:.7g}, truly {true_h2:.7g}; leak {leak:.2g}, truly {right.leak:.2g}"
    rounding = 1e-7 * scale + 1e-22
    if _first_miss(np.array([h2]), np.array([true_h2]), 1e-5, np.linalg.norm(rounding)) is not None:
        return Outcome(FALSE_REASON if h2 == math.inf else WRONG, detail)
    if right.leak > _CLEAR_LEAK and not leak > max(_CERTIFIED_LEAK, right.leak / 1e3):
        return Outcome(WRONG, detail)
    if right.leak < _NO_LEAK and skewed is None and leak > _CERTIFIED_LEAK:
        return Outcome(FALSE_REASON, detail)
    if true_h2 < math.inf:
        deviations = np.sqrt(np.abs(certificate.covariance.diagonal()))
        if (i := _first_miss(deviations, right.deviations, 1e-3, rounding)) is not None:
            wrong = f"z[{i}] has the deviation {deviations[i]:.6g}, truly {right.deviations[i]:.6g}"
            return Outcome(WRONG, f"{label}: {wrong}")
    return Outcome(RIGHT, detail)


def _changed(observer, **changes):
    names = ("A", "By", "C", "Bu", "Dy", "Du", "initial_map", "dt", "delay")
    return of.Observer(**{name: getattr(observer, name) for name in names} | changes)


def _detuned(case, observer, rng):
    """Unbiased, but designed for other noise."""
    factors = 10 ** rng.uniform(-1, 1, case.matrices["Bw"].shape[1])
    noises = {name: case.matrices[name] * factors for name in ("Bw", "Dw", "Dzw")}
    with warnings.catch_warnings(action="ignore"), suppress(of.ObsfiltError):
        return _changed(of.design(case.plant(**noises), delay=observer.delay)), None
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
