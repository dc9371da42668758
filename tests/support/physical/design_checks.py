"""`analyze` and `design` against the oracles. Each check gives a list of outcomes."""

import math
import warnings
from functools import lru_cache

import numpy as np

import obsfilt as of
from support.physical.optimum import optimum, verdict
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
SLOWEST_DECAY = 1e-9
# The words by which a refusal names each obstacle.
_REASONS = {
    "unseen input": "at any delay",
    "undetectable": "undetectable",
    "differentiator": "differentiate",
    "white error": "infinite H2",
    "exact sensor": "to make the best of its exact",
}


@lru_cache(maxsize=4)
def designed(case, delay):
    """The observer or the refusal, and whether the optimum was said to be only a limit."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            observer = of.design(case.plant, delay=delay)
        except of.ObsfiltError as error:
            return error, False
    return observer, any(w.category is of.NotAttainedWarning for w in caught)


def tried_delays(case, least):
    further = int(case.generator("delay").choice([1, 2, 2, 3, 5]))
    return (least, least + further) if case.discrete else (0,)


def _misjudged(right, kind, detail):
    """A wrong verdict, unless it hangs on a mode that doubles cannot tell from the boundary."""
    return Outcome(UNDECIDED if right.decay < SLOWEST_DECAY else kind, detail)


def check_analyze(case):
    outcomes = []
    with recorded(outcomes, "analyze"):
        right, analysis = case.ask(verdict), of.analyze(case.plant)
        delay, observer = analysis.least_delay, designed(case, None)[0]
        detail = f"least delay {delay}, truly {right.least_delay} {' '.join(right.obstacles)}"
        if analysis.estimable is None:
            return [Outcome(INACCURATE, detail)]
        if delay != right.least_delay or analysis.estimable != (delay is not None):
            return [_misjudged(right, FALSE_REASON if delay is None else WRONG, detail)]
        if isinstance(observer, of.Observer) and observer.delay != delay:
            return [Outcome(WRONG, f"least delay {delay}, but design takes {observer.delay}")]
        outcomes.append(Outcome(TRUE_REFUSAL if delay is None else RIGHT, detail))
    return outcomes


def check_design(case):
    outcomes = []
    with recorded(outcomes, "design"):
        right, (first, _) = case.ask(verdict), designed(case, None)
        if isinstance(first, of.InfeasibleError):
            return [_judge_refusal(case, right, first)]
        if isinstance(first, Exception):
            raise first
        if first.delay != right.least_delay or right.white_error:
            detail = f"an observer of delay {first.delay} and h2 {first.certificate.h2:.6g}"
            return [Outcome(WRONG, f"{detail}, but truly {right}")]
        delays, before = tried_delays(case, first.delay), math.inf
        best = case.ask(optimum, delays)
        for delay in delays:
            observer, warned = designed(case, None if delay == first.delay else delay)
            if isinstance(observer, Exception):
                raise observer
            fault = _suboptimal(observer, warned, best, before, case.rounding)
            fault = fault or _strays(case, observer)
            before = observer.certificate.h2
            kind, detail = fault or (RIGHT, f"h2 {before:.7g}" + ", a limit" * warned)
            outcomes.append(Outcome(kind, f"delay {delay}: {detail}"))
    return outcomes


def _judge_refusal(case, right, error):
    obstacles = right.obstacles + ("white error",) * right.white_error
    # An observer may exist while the best one needs the derivative of an exact reading.
    if not case.discrete and "exact sensor" in case.tags:
        obstacles += ("exact sensor",)
    if any(_REASONS[obstacle] in str(error) for obstacle in obstacles):
        return Outcome(TRUE_REFUSAL, str(error))
    return _misjudged(right, FALSE_REASON, f"truly {right}, but: {error}")


def _suboptimal(observer, warned, best, before, rounding):
    h2, least = observer.certificate.h2, best.deviations[observer.delay]
    least_h2 = np.linalg.norm(least)
    slack = 1e-5 * least_h2 + np.linalg.norm(rounding)
    if not h2 >= least_h2 - slack or not (h2 <= least_h2 + slack or (warned and h2 < math.inf)):
        return WRONG, f"h2 {h2:.7g}, but the optimum is {least_h2:.7g}"
    if h2 > before * 1.001 + slack:
        return WRONG, f"h2 {h2:.7g}, worse than {before:.7g} with less delay"
    if warned and best.clearly_attained:
        return FALSE_REASON, f"warns of a limit, with h2 {h2:.7g}, but {least_h2:.7g} is attained"
    # The optimum is the best for each entry, also for one whose units hide it in the sum.
    deviations = np.sqrt(np.abs(observer.certificate.covariance.diagonal()))
    if not warned and (i := first_miss(deviations, least, 1e-3, rounding)) is not None:
        return WRONG, f"z[{i}] has the deviation {deviations[i]:.6g}, but {least[i]:.6g} is optimal"
    return None


def first_miss(values, right, share, rounding):
    with np.errstate(invalid="ignore"):
        close = (values == right) | (np.abs(values - right) <= share * right + rounding)
    return next(iter(np.flatnonzero(~close | (np.isinf(right) & (values != right)))), None)


def _strays(case, observer):
    """Simulate with x(0), u and d at 1e5 times the noise: no trace of them may show."""
    if not case.discrete:
        return None
    record = case.ask(simulate, 200, 1e5, 1e12, case.number)
    estimate = observer.run(record.y, record.u if record.u.size else None, x0=record.x0)
    claimed = np.sqrt(np.abs(observer.certificate.covariance.diagonal()))
    miss = np.abs(estimate - record.z[: len(estimate)]).max(axis=0, initial=0)
    for i in np.flatnonzero(~(miss <= 6.5 * claimed + 1e-7 * np.abs(record.z).max(axis=0))):
        return (
            WRONG,
            f"simulated, z[{i}] is off by {miss[i]:.3g}; its deviation is {claimed[i]:.3g}",
        )
    return None
