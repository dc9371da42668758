"""The system that forms an observer's error from the plant's outputs."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from obsfilt._base.checks import Array
from obsfilt._certificate.explicit import ExplicitForm
from obsfilt._model.observer import Observer
from obsfilt._numerics.scaling import balance


class Follower(NamedTuple):
    """s' = A s + B m and error = C s + D m for m = (y, u, z): the observer, less z(k - delay).

    The observer's state is `scales` times the first entries of s. Any further entries are
    registers that delay z; without them, z passes through registers of the observer's own.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    scales: Array
    delay: int


def scaled_follower(form: ExplicitForm, observer: Observer) -> Follower:
    """The observer in states of the size of the plant's. With a delay, z does not enter yet."""
    z = form.outputs["z"]
    gain = np.hstack([observer.By, observer.Bu, np.zeros(observer.C.T.shape)])
    driven = np.abs(gain) @ form.output_scales
    shown = np.abs(observer.C.T) @ (1 / form.output_scales[z])
    scaled = balance(observer.A, driven[:, None], shown[None], discrete=observer.dt > 0)
    scales = scaled.states / scaled.inputs
    D = np.hstack([observer.Dy, observer.Du, -np.eye(len(observer.C)) * (not observer.delay)])
    return Follower(
        scaled.A, gain / scales[:, None], observer.C * scales, D, scales, observer.delay
    )


def with_registers(follower: Follower, form: ExplicitForm) -> Follower:
    """The follower with a shift register for z, the oldest value first."""
    if not follower.delay:
        return follower
    z = form.outputs["z"]
    z_scales, count = form.output_scales[z], z.stop - z.start
    held = follower.delay * count
    entry = np.zeros((held, z.stop))
    entry[held - count :, z] = np.diag(1 / z_scales)
    return follower._replace(
        A=scipy.linalg.block_diag(follower.A, np.eye(held, k=count)),
        B=np.vstack([follower.B, entry]),
        C=np.hstack([follower.C, -z_scales[:, None] * np.eye(count, held)]),
    )


def residuals(form: ExplicitForm, follower: Follower, T: Array) -> tuple[Array, Array]:
    """How the plant's state x drives s - T x, and how it shows in the error."""
    A, B, C, D = follower[:4]
    return A @ T + B @ form.C - T @ form.A, C @ T + D @ form.C
