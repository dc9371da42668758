"""The filter and the smoother over a record with gaps, in many digits.

The textbook recursion runs from a known start x(0) = delta, with each mean kept as a matrix that
multiplies (delta, 1). The innovations then give delta by least squares, under any prior.
"""

from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat

from support.physical.digits import (
    diagonal,
    entries,
    eye,
    inverse,
    power_of_two,
    precise,
    rounded,
    rows_of,
    t,
)
from support.physical.simulation import simulate

_DIFFUSE, _TINY = power_of_two(700), power_of_two(-200)
# A start of more than this many times a state's own resolution is beyond double precision.
_WIDEST_START = 1e9


@dataclass(frozen=True)
class Answer:
    estimate: np.ndarray
    deviation: np.ndarray
    # From a start narrowed to what double precision can hold: a lower bound on the deviation.
    least_deviation: np.ndarray
    # The entries for which the narrowed start gives the same answer to 1e-4.
    resolved: np.ndarray


@dataclass
class _Target:
    """z at one row: its mean, its variances, and its covariance with the predicted state."""

    mean: arb_mat
    variance: arb_mat
    with_state: arb_mat


def record_and_answers(m, rows, prior, seed):
    """A record, and its `Answer` by (start, smoothed, row); a start is None or `prior`."""
    record = simulate(m, rows, 100.0, 1.0, seed)
    rng, rows = np.random.default_rng(seed), len(record.y)
    if rng.random() < 0.6:
        record.y[rng.random(record.y.shape) < 0.1] = np.nan
        outage = rng.integers(rows)
        record.y[outage : outage + rows // 6] = np.nan
    filtered, smoothed = {min(m.A.nrows(), rows // 3), rows // 2, rows - 1}, {0, rows // 2}
    return record, answers_for(m, record.y, record.u, (None, prior), filtered, smoothed)


def answers_for(m, y, u, starts, filtered, smoothed):
    """These sets of rows, filtered and smoothed. A start is a multiple of I, or None if diffuse."""
    answers, kept = {}, {}
    for row, targets, information, sharpness in _recursion(m, y, u, filtered, smoothed):
        wanted = {(False, row): targets[row]} if row in filtered else {}
        kept = {(True, early): targets[early] for early in smoothed} if row == len(y) - 1 else kept
        for start in starts:
            posteriors = [_posterior(information, p) for p in _precisions(sharpness, start)]
            for key, target in (wanted | kept).items():
                answers[start, *key] = _answer(target, posteriors)
    return answers


def _recursion(m, readings, inputs, filtered, smoothed):
    n, noise = m.A.nrows(), m.blocks(m.noise)
    P, mean, last = arb_mat(n, n), precise(np.eye(n, n + 1)), precise(np.eye(1, n + 1, n))
    information, sharpness, targets = arb_mat(n + 1, n + 1), np.zeros(n), {}
    sensors, noise_of_y = eye(m.C.nrows()), noise["vv"] + eye(m.C.nrows()) * _TINY
    for row, (y, u) in enumerate(zip(readings, inputs, strict=True)):
        present, known = ~np.isnan(y), precise(u[:, None]) * last
        pick, AP, CP = rows_of(sensors, present), m.A * P, m.C * P
        spread = pick * (CP * t(m.C) + noise_of_y) * t(pick)
        weight = t(pick) * inverse(spread) * pick
        innovation = precise(np.nan_to_num(y)[:, None]) * last - m.Du * known - m.C * mean
        weighted, shared = (weight * innovation).mid(), AP * t(m.C) + noise["pv"]
        gained = t(innovation) * weighted
        information += gained
        # A reading that is exact, given the start, says nothing of a state's resolution.
        if (diagonal(weight) < 1e-6 / float(_TINY)).all():
            sharpness = sharpness + diagonal(gained)[:n]
        gain = (shared * weight).mid()

        moves = {k: (m.C * z.with_state, m.A * z.with_state) for k, z in targets.items()}
        if row in filtered | smoothed:
            variance = m.Cz * P * t(m.Cz) + noise["nn"]
            targets[row] = _Target(m.Cz * mean + m.Dzu * known, variance, None)
            moves[row] = CP * t(m.Cz) + noise["vn"], AP * t(m.Cz) + noise["pn"]
        for k, (with_y, with_next) in moves.items():
            z = targets[k]
            z.mean += t(with_y) * weighted
            z.variance -= t(with_y) * weight * with_y
            z.with_state = (with_next - gain * with_y).mid()
        if row in filtered or row == len(readings) - 1:
            yield row, targets, information, sharpness
        targets = {k: z for k, z in targets.items() if k in smoothed}
        mean = (m.A * mean + m.Bu * known + shared * weighted).mid()
        P = AP * t(m.A) + noise["pp"] - gain * t(shared)
        P = ((P + t(P)) / 2).mid()


def _precisions(sharpness, prior):
    """The inverse variances of the start, as asked for and as narrowed."""
    asked = 1 / _DIFFUSE if prior is None else 1 / arb(prior)
    narrowed = np.maximum(sharpness / _WIDEST_START**2, 1 / (prior or _WIDEST_START**2))
    return np.full(len(sharpness), asked), narrowed


def _posterior(information, precisions):
    """The mean of (delta, 1), and its covariance."""
    table, n = entries(information), len(precisions)
    covariance = inverse(precise(table[:n, :n]) + precise(np.diag(precisions)))
    mean, padding = -covariance * precise(table[:n, n:]), precise(np.eye(n + 1, n))
    return arb_mat(n + 1, 1, [*mean.entries(), 1]), padding * covariance * t(padding)


def _answer(z, posteriors):
    (estimate, deviation), (narrowed, least) = (
        (
            rounded(z.mean * mean)[:, 0],
            np.sqrt(np.abs(diagonal(z.variance + z.mean * covariance * t(z.mean)))),
        )
        for mean, covariance in posteriors
    )
    slack = 1e-4 * least + 1e-25
    resolved = (np.abs(deviation - least) <= slack) & (np.abs(estimate - narrowed) <= slack)
    return Answer(estimate, deviation, least, resolved)
