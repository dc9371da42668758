"""`kalman_filter` against the many-digit recursion, and against the simulated truth."""

import warnings

import numpy as np

import obsfilt as of
from support.physical.outcomes import FALSE_REASON, RIGHT, WRONG, Outcome, recorded
from support.physical.records import record_and_answers


def check_kalman_filter(case):
    """Filtered and smoothed, from the default start and from a large P0."""
    if not case.discrete or case.singular or "d" in case.tags:
        return []
    rng, outcomes = case.generator("record"), []
    rows, prior = int(rng.choice([30, 30, 60, 120])), 10.0 ** int(rng.integers(4, 13))
    record, answers = case.ask(record_and_answers, rows, prior, case.number)
    plant, u = case.plant, record.u if record.u.size else None
    for start in (None, prior):
        for smooth in (False, True):
            label = f"P0={start and format(start, 'g')}, {'smoothed' if smooth else 'filtered'}"
            with recorded(outcomes, label), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    result = of.kalman_filter(plant, record.y, u, P0=start, smooth=smooth)
                except of.AccuracyError as error:
                    # The record is short enough for nothing to grow by more than a few decades.
                    if "overflow" not in str(error):
                        raise
                    outcomes.append(Outcome(FALSE_REASON, f"{label}: {error}"))
                    continue
                right = {key[2]: a for key, a in answers.items() if key[:2] == (start, smooth)}
                kind, detail = _fault(case, result, record, right, caught) or (RIGHT, "")
                outcomes.append(Outcome(kind, f"{label}: {detail}"))
    return outcomes


def _fault(case, result, record, answers, caught):
    for warning in caught:
        if "contradicts" in str(warning.message):
            return FALSE_REASON, str(warning.message)
    variances = np.einsum("kii->ki", result.covariance)
    if not (variances >= 0).all() or not np.isfinite(result.estimate).all():
        return WRONG, "a variance is negative or NaN, or an estimate is not finite"
    claimed, rounding = np.sqrt(variances), 1e-9 * np.abs(record.z).max(axis=0) + case.rounding
    for row, right in sorted(answers.items()):
        miss, slack = (
            np.abs(result.estimate[row] - right.estimate),
            right.deviation / 100 + rounding,
        )
        wrong = right.resolved & (np.abs(claimed[row] - right.deviation) > slack)
        wrong |= claimed[row] < 0.99 * right.least_deviation - rounding
        for i in np.flatnonzero(wrong):
            truly = f"{'' if right.resolved[i] else 'over '}{right.least_deviation[i]:.4g}"
            return (
                WRONG,
                f"row {row}, z[{i}] has the deviation {claimed[row, i]:.4g}, truly {truly}",
            )
        for i in np.flatnonzero(right.resolved & (miss > slack)):
            return (
                WRONG,
                f"row {row}, z[{i}] is off by {miss[i] / right.deviation[i]:.3g} deviations",
            )
    miss = np.abs(result.estimate - record.z)
    for row, i in np.argwhere(miss > 6.5 * claimed + rounding):
        return WRONG, (
            f"row {row}, z[{i}] is {miss[row, i]:.3g} from the truth; "
            f"its deviation is {claimed[row, i]:.3g}"
        )
    return None
