"""How much of the inputs that an observer should ignore reaches its error."""

import numpy as np

from obsfilt._certificate.explicit import ExplicitForm
from obsfilt._model.checks import Array
from obsfilt._model.observer import Observer
from obsfilt.linalg._norms import frequency_response

# Radians per sample, or per the plant's own time unit. A rational function that vanishes over this
# range vanishes everywhere; going lower would only let slow poles magnify rounding.
_FREQUENCIES = np.geomspace(1.07e-5, 2.93, 14)

# z may not respond at all, so a leak is also weighed against this share of the whole response.
_SHARE_OF_WHOLE = 1e-2


def relative_leak(error: Array, truth: Array, whole: Array) -> Array:
    """An error's size, at most 1, beside those of z and of the plant's whole response."""
    return error / np.maximum(error, truth + _SHARE_OF_WHOLE * whole)


def input_leaks(form: ExplicitForm, observer: Observer, columns: Array) -> Array:
    """For each of these inputs, the largest relative leak over the frequencies and entries of z."""
    if not len(columns):
        return np.zeros(0)
    discrete, z, states = observer.dt > 0, form.outputs["z"], len(form.A)
    frequencies = _FREQUENCIES * form.rate
    scales = form.input_scales[columns]
    responses = frequency_response(
        form.A,
        form.B[:, columns] * scales,
        np.eye(states),
        np.zeros((states, len(columns))),
        frequencies,
        discrete=discrete,
    )
    filters = frequency_response(
        observer.A,
        np.hstack([observer.By, observer.Bu]),
        observer.C,
        np.hstack([observer.Dy, observer.Du]),
        frequencies,
        discrete=discrete,
    )
    # A pole that lies on one of the frequencies spoils only that one.
    usable = np.isfinite(responses).all(axis=(1, 2)) & np.isfinite(filters).all(axis=(1, 2))
    if not usable.any():
        return np.ones(len(columns))
    responses, filters = responses[usable], filters[usable]
    outputs = form.C @ responses + form.D[:, columns] * scales
    lag = np.exp(-1j * observer.delay * frequencies[usable])[:, None, None]
    error = np.abs(filters @ outputs[:, : z.start] - lag * outputs[:, z])
    row_sizes = np.abs(filters) @ form.output_scales[: z.start] + form.output_scales[z]
    column_sizes = 1 + np.abs(responses).max(axis=1, keepdims=True, initial=0.0)
    leaks = relative_leak(error, np.abs(outputs[:, z]), row_sizes[:, :, None] * column_sizes)
    return leaks.max(axis=(0, 1), initial=0.0)
