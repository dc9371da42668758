"""Structural time-series models, with the states and variances in statsmodels' order."""

import numpy as np
import scipy.linalg

import obsfilt as of


def structural(*, slope=False, season=None, harmonics=None, variances=1.0):
    """A level, maybe with a slope and a season of dummies or of `harmonics`, and a noisy sensor.

    `variances` are those of the level, the slope, the season's noises and, last, the sensor.
    """
    blocks, row, driven = [[[1.0]]], [1.0], [0]
    if slope:
        blocks, row, driven = [[[1.0, 1.0], [0.0, 1.0]]], [1.0, 0.0], [0, 1]
    if harmonics:
        for angle in 2 * np.pi * np.arange(1, harmonics + 1) / season:
            blocks.append([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            row += [1.0, 0.0]
    elif season:
        blocks.append(np.vstack([-np.ones(season - 1), np.eye(season - 2, season - 1)]))
        driven.append(len(row))
        row += [1.0] + [0.0] * (season - 2)
    *process, sensor = np.broadcast_to(variances, len(driven) + 1)
    Q = np.zeros((len(row), len(row)))
    Q[driven, driven] = process
    return of.Plant.from_covariances(scipy.linalg.block_diag(*blocks), [row], Q, sensor, dt=1)


def statsmodels_twin(y, *, slope=False, season=None, harmonics=None):
    """The same model of the record y; harmonics have no noise."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    seasonal = {"seasonal": season}
    if harmonics:
        seasonal = {"freq_seasonal": [{"period": season, "harmonics": harmonics}]}
        seasonal["stochastic_freq_seasonal"] = [False]
    kind = "local linear trend" if slope else "local level"
    return UnobservedComponents(y, kind, **seasonal, use_exact_diffuse=True)
