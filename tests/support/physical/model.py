"""The plant that the engineer meant: explicit, and sampled in many digits.

Its structure survives exactly, so a hidden mode stays hidden and an integrator stays on the
boundary, which the matrices that obsfilt is given promise only to rounding.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import arb, arb_mat

from support.physical.digits import (
    UndecidedError,
    above,
    beside,
    cayley,
    diagonal,
    entries,
    eye,
    inverse,
    is_zero,
    null,
    precise,
    rounded,
    rows_of,
    solve,
    span,
    t,
)

STATE_INPUTS = ("Bu", "Bd", "Bw")
SENSOR_INPUTS = ("Du", "Dd", "Dw")
TARGET_INPUTS = ("Dzu", "Dzd", "Dzw")


@dataclass(frozen=True, eq=False)
class Model:
    """x' = A x + Bu u + Bd d + p, y = C x + Du u + Dd d + v and z = Cz x + Dzu u + Dzd d + n.

    `noise` is the covariance of (p, v, n), or its intensity in continuous time.
    """

    A: arb_mat
    C: arb_mat
    Cz: arb_mat
    Bu: arb_mat
    Du: arb_mat
    Dzu: arb_mat
    Bd: arb_mat
    Dd: arb_mat
    Dzd: arb_mat
    noise: arb_mat
    discrete: bool
    # For a descriptor plant, its state in terms of this one while no input acts.
    basis: arb_mat | None = None

    @cached_property
    def rate(self):
        """A little over the fastest mode's rate, or 1 per second for pure integrators."""
        fastest = np.abs(np.linalg.eigvals(rounded(self.A))).max(initial=0.0)
        return 1.37 * float(fastest if fastest > 1e-9 else 1.0)

    def blocks(self, covariance):
        """The blocks of a covariance of (p, v, n), keyed "pp", "pv", "nv" and so on."""
        n, sensors, table = self.A.nrows(), self.C.nrows(), entries(covariance)
        parts = {"p": slice(n), "v": slice(n, n + sensors), "n": slice(n + sensors, None)}
        return {a + b: precise(table[parts[a], parts[b]]) for a in parts for b in parts}

    def noise_scales(self):
        """How far the noise moves each entry of y, and of z, within a few steps."""
        noise, sensors = self.blocks(self.noise), self.C.nrows()
        A = rounded(self.A if self.discrete else cayley(self.A, self.rate))
        Q, view = np.abs(rounded(noise["pp"])), rounded(above(self.C, self.Cz))
        variances = diagonal(self.noise)[len(A) :] * self.discrete
        for _ in range(len(A) + 1):
            variances += ((np.abs(view) @ Q) * np.abs(view)).sum(axis=1)
            view = view @ A
        return np.split(np.sqrt(variances / (1 if self.discrete else self.rate)), [sensors])

    def in_states(self, left, right):
        """The model in the states left x, where x = right (left x) for all that y and z see."""
        padded = _padded(left, self.C.nrows() + self.Cz.nrows())
        return replace(
            self,
            A=left * self.A * right,
            C=self.C * right,
            Cz=self.Cz * right,
            Bu=left * self.Bu,
            Bd=left * self.Bd,
            noise=padded * self.noise * t(padded),
        )


def _padded(M, outputs):
    """diag(M, I)."""
    top = beside(M, arb_mat(M.nrows(), outputs))
    return above(top, beside(arb_mat(outputs, M.ncols()), eye(outputs)))


def meant(matrices, dt, h):
    """The `Model` of arrays named as for `Plant`, sampled with the step h unless that is 0."""
    M = {name: precise(array) for name, array in matrices.items()}
    if "E" in M:
        M = _explicit(M)
    factor = above(M.pop("Bw"), M.pop("Dw"), M.pop("Dzw"))
    model = Model(**M, noise=factor * t(factor), discrete=dt > 0)
    return _sampled(model, h) if h else model


def _explicit(M):
    """Split a regular pencil into x1' = J x1 + B1 v and N x2' = x2 + B2 v, with N nilpotent.

    With F = (s E - A) \\ E, x1 spans the range of F^k and x2 its null space, for a large k.
    """
    E, A = M.pop("E"), M["A"]
    n = A.nrows()
    F = solve(E * arb(0.7310585786) - A, E)
    slow, rows = eye(n), eye(n)
    while (image := span(F * slow)).ncols() < slow.ncols():
        slow, rows = image, span(t(F) * rows)
    order = slow.ncols()
    slow, fast = (eye(n), arb_mat(n, 0)) if order == n else (slow, null(t(rows)))
    left = inverse(beside(E * slow, A * fast))
    first, second = rows_of(left, slice(order)), rows_of(left, slice(order, None))
    result = {"A": first * A * slow, "C": M["C"] * slow, "Cz": M["Cz"] * slow, "basis": slow}
    for B, D, Dz in zip(STATE_INPUTS, SENSOR_INPUTS, TARGET_INPUTS, strict=True):
        algebraic = fast * second * M[B]
        if not is_zero(E * algebraic):
            raise UndecidedError("the state depends on derivatives of an input")
        result[B] = first * M[B]
        result[D], result[Dz] = M[D] - M["C"] * algebraic, M[Dz] - M["Cz"] * algebraic
    return {name: matrix.mid() for name, matrix in result.items()}


def _sampled(model, h):
    """Hold u and d, and average the direct noise, as `Plant.discretize` says that it does.

    The implicit midpoint rule takes 2^30 substeps or more, by doubling. It errs by 1e-18, but
    it maps the imaginary axis exactly onto the unit circle, and keeps every invariant subspace.
    """
    n, noise = model.A.nrows(), model.blocks(model.noise)
    doublings = 30 + max(0, math.ceil(math.log2(model.rate * h)))
    step = arb(h) / 2**doublings
    held = (inverse(eye(n) - model.A * (step / 2)) * step).mid()
    A, Q = (eye(n) + model.A * held).mid(), (held * noise["pp"] * t(held) / step).mid()
    for _ in range(doublings):
        A, held, Q = (A * A).mid(), (held + A * held).mid(), (Q + A * Q * t(A)).mid()
    averaging = _padded(held, model.C.nrows() + model.Cz.nrows())
    covariance = entries(averaging * model.noise * t(averaging) / arb(h))
    covariance[:n, :n] = entries(Q)
    return replace(
        model,
        A=A,
        Bu=(held * model.Bu).mid(),
        Bd=(held * model.Bd).mid(),
        noise=precise(covariance).mid(),
        discrete=True,
    )
