"""Matrix equations in other coordinates, and their solutions in many digits."""

import mpmath
import numpy as np
import scipy.linalg

import obsfilt as of

TIMES = ["discrete", "continuous"]


def riccati(time):
    return getattr(of.linalg, f"solve_{time}_are")


def lyapunov(time):
    return getattr(of.linalg, f"solve_{time}_lyapunov")


def transformed(problem, states, inputs=None):
    """The equation for the state inv(states) x, whose solution is states' X states."""
    inputs = np.eye(len(problem["r"])) if inputs is None else inputs
    back = np.linalg.inv(states)
    sides = {
        "a": (back, states),
        "e": (back, states),
        "b": (back, inputs),
        "q": (states.T, states),
        "r": (inputs.T, inputs),
        "s": (states.T, inputs),
    }
    return {name: sides[name][0] @ value @ sides[name][1] for name, value in problem.items()}


def error(x, exact):
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


def entrywise_error(x, exact):
    """The error in the units that give the exact solution a unit diagonal."""
    roots = np.sqrt(abs(np.diag(exact)))
    return abs((x - exact) / np.outer(roots, roots)).max()


def gain(time, x, a, b, r, s=0.0, e=None, **_):
    if time == "discrete":
        return np.linalg.solve(r + b.T @ x @ b, (a.T @ x @ b + s).T)
    return np.linalg.solve(r, ((x if e is None else e.T @ x) @ b + s).T)


def margin(time, x, **problem):
    """The least distance of the closed loop's modes from the stability boundary."""
    closed = problem["a"] - problem["b"] @ gain(time, x, **problem)
    modes = scipy.linalg.eigvals(closed, problem.get("e"))
    return 1 - abs(modes).max() if time == "discrete" else -modes.real.max()


def _precise(matrix):
    return np.vectorize(mpmath.mpf, otypes=[object])(np.asarray(matrix, float))


def _solve(a, b):
    inverse = mpmath.inverse(mpmath.matrix(a.tolist()))
    return np.array(inverse.tolist()) @ b


def _precise_lyapunov(time, a, q, e):
    """The x of a' x a - e' x e + q = 0, or of a' x e + e' x a + q = 0."""
    if time == "discrete":
        operator = np.kron(e.T, e.T) - np.kron(a.T, a.T)
    else:
        operator = -np.kron(a.T, e.T) - np.kron(e.T, a.T)
    solution = mpmath.lu_solve(mpmath.matrix(operator.tolist()), q.ravel().tolist())
    return np.array(solution.tolist()).reshape(q.shape)


def exact_lyapunov(time, a, q):
    """SciPy's Lyapunov equation, solved in 100 digits."""
    with mpmath.workdps(100):
        source = _precise(q if time == "discrete" else -q)
        return _precise_lyapunov(time, _precise(a).T, source, _precise(np.eye(len(a)))).astype(
            float
        )


def exact_riccati(time, start, a, b, q, r, s=None, e=None):
    """The solution that Kleinman's iteration reaches from `start`, in 100 digits."""
    with mpmath.workdps(100):
        s, e = np.zeros(np.shape(b)) if s is None else s, np.eye(len(a)) if e is None else e
        x, a, b, q, r, s, e = map(_precise, (start, a, b, q, r, s, e))
        q, r = (q + q.T) / 2, (r + r.T) / 2
        for _ in range(40):
            if time == "discrete":
                k = _solve(r + b.T @ x @ b, b.T @ x @ a + s.T)
            else:
                k = _solve(r, b.T @ x @ e + s.T)
            previous, x = (
                x,
                _precise_lyapunov(time, a - b @ k, q + k.T @ r @ k - s @ k - k.T @ s.T, e),
            )
            if abs(x - previous).max() <= 1e-13 * abs(x).max():
                return x.astype(float)
    raise AssertionError("the start is not near a solution")
