"""When some dynamic part gives an m-port a property, whatever its transfer function becomes.

After chapter 5 of Cevik (1984). With x' = H (F1 x + F2 u + E1 d), some H gives controllability if
F2 is not zero and rank [F1 F2] = n, and dually observability (Theorem 5.1.1). The condition for
decoupling is ours: ker D and the preimage of im E1 + im F2 under F1 share rank E1 dimensions.
"""

from collections.abc import Iterator

import numpy as np

from obsfilt._base.checks import Array
from obsfilt._base.errors import InfeasibleError
from obsfilt._base.wording import counted
from obsfilt._methods.decoupling.family import Frame
from obsfilt._numerics.rank import Compression, RankRule

_DRAWS = 8


def random_dynamics(frame: Frame) -> Iterator[Array]:
    """Well-conditioned matrices H. A generic one has every property that holds on an open set."""
    random = np.random.default_rng(0)
    for _ in range(_DRAWS):
        n = len(frame.F1)
        rotation = np.linalg.qr(random.standard_normal((n, n)))[0]
        yield frame.dynamics(rotation * random.uniform(0.5, 1.5, n))


def _compress(frame: Frame, matrix: Array) -> Compression:
    return RankRule().compress(matrix, frame.size)


def _rank(frame: Frame, matrix: Array) -> int:
    return _compress(frame, matrix).rank


def require_controllable(frame: Frame) -> None:
    """Table 5.1.1A."""
    n, rank = len(frame.F1), _rank(frame, np.hstack([frame.F1, frame.F2]))
    if n and not _rank(frame, frame.F2):
        raise InfeasibleError("no H makes the m-port controllable, since F2 is zero")
    if rank < n:
        raise InfeasibleError(
            f"no H makes the m-port controllable, since [F1 F2] has rank {rank} and not n = {n}"
        )


def require_observable(frame: Frame, E1: Array, known_start: bool) -> None:
    """Theorem 5.3.1 and Lemma 5.3.1, which is Table 5.1.1B if E1 has no columns."""
    n, sensors, disturbances = len(frame.F1), _rank(frame, frame.C), _rank(frame, E1)
    if sensors < min(n, disturbances + (not known_start)):
        raise InfeasibleError(
            f"no H makes the m-port observable, since rank C = {sensors} must "
            f"{'reach' if known_start else 'exceed'} rank E1 = {disturbances}; add a sensor"
        )
    pencil = np.block([[frame.F1, E1], [frame.C, np.zeros((len(frame.C), E1.shape[1]))]])
    if not known_start and (rank := _rank(frame, pencil)) < n + disturbances:
        raise InfeasibleError(
            f"no H makes the m-port observable, since [F1 E1; C 0] has rank {rank} and not "
            f"n + rank E1 = {n + disturbances}: for every H it has a zero at the origin"
        )


def decoupling_dynamics(frame: Frame, feedback: str) -> Array:
    """An H that lets this feedback decouple. Unlike Theorem 5.2.2, the conditions are exact.

    H sends im E1 to a subspace X of ker D, which the feedback must be able to hold d in.
    """
    entry = _compress(frame, frame.E1)
    protected = _compress(frame, frame.D).kernel
    # What F1 does to ker D beyond im E1 + im F2; its kernel is where state feedback can hold d.
    beyond = _compress(frame, np.hstack([frame.E1, frame.F2])).cokernel
    escape = _compress(frame, beyond.T @ frame.F1 @ protected)
    X = protected @ escape.kernel
    _require_room(X, entry.rank, "ker D and the preimage of im E1 + im F2 under F1 share")
    if feedback != "state":
        # Where the sensors see nothing, no feedback acts, so F1 must lead back into im E1.
        calm = np.vstack([frame.D, frame.C, entry.cokernel.T @ frame.F1])
        room = X if feedback == "static" else protected
        X = np.hstack(
            [_compress(frame, calm).kernel, room @ _compress(frame, frame.C @ room).coimage]
        )
        _require_room(
            X, entry.rank, f"the part of ker D that {feedback} feedback from y can use has"
        )
    source = _nested_basis(entry.image, beyond @ escape.image)
    target = _nested_basis(X[:, : entry.rank], protected)
    return frame.dynamics(target @ source.T)


def _require_room(X: Array, needed: int, subject: str) -> None:
    if X.shape[1] < needed:
        raise InfeasibleError(
            f"no H allows decoupling: {subject} {counted(X.shape[1], 'dimension')}, "
            f"fewer than rank E1 = {needed}"
        )


def _nested_basis(first: Array, second: Array) -> Array:
    """An orthogonal matrix whose columns span `first`, then add `second`, and then the rest."""
    inner, outer = np.hsplit(np.linalg.qr(first, mode="complete")[0], [first.shape[1]])
    return np.hstack([inner, outer @ np.linalg.svd(outer.T @ second)[0]])
