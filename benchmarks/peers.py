"""The fastest peers measured for obsfilt's speed goals (float64, one thread).

Optional packages are imported where they are used. Each `make_*` gives a numba function
compiled for fixed sizes: call it once before timing. None of these verifies its answer.
"""

import numba
import numpy as np

jit = numba.njit(fastmath=True, error_model="numpy")
inline = numba.njit(fastmath=True, error_model="numpy", inline="always")
TOL = 1e-15  # doubling stops when the squared Frobenius norm of A_k is below this


def _fortran(a):
    return np.array(a, order="F")  # always a copy: the SLICOT wrappers overwrite their inputs


# One equation. The arguments mean what SciPy's do.


def dare_drake(a, b, q, r):
    """Fastest package for n <= 64."""
    from pydrake.math import DiscreteAlgebraicRiccatiEquation

    return DiscreteAlgebraicRiccatiEquation(a, b, q, r)


def dare_slicot(a, b, q, r):
    """Runner-up for n <= 64, and a much lighter install."""
    import ctrlsys

    n, m = b.shape
    matrices = map(_fortran, (a, b, q, r, np.zeros((n, m))))
    return ctrlsys.sb02od("D", "B", "N", "U", "Z", "S", n, m, 0, *matrices, 0.0)[0]


def dare_quantecon(a, b, q, r):
    """Fastest package for n >= 256."""
    import quantecon

    return quantecon.solve_discrete_riccati(a, b, q, r)


def care_slicot(a, b, q, r):
    import slycot

    g = b @ np.linalg.solve(r, b.T)
    return slycot.sb02md(len(a), _fortran(a), _fortran(g), _fortran(q), "C")[0]


def dlyap_slicot(a, q):
    """Fastest package for n <= 16. Transposed here: ctrlsys 1.1.1 is wrong with trana="T"."""
    import ctrlsys

    return ctrlsys.sb03md("D", "X", "N", "N", len(a), _fortran(a.T), _fortran(-q))[0]


# Many small DAREs.


@inline
def _multiply(a, b, out, n):
    for i in range(n):
        for j in range(n):
            s = 0.0
            for k in range(n):
                s += a[i, k] * b[k, j]
            out[i, j] = s


@inline
def _add_symmetric(a, b, out, n):
    """out += a b, where the product is known to be symmetric."""
    for i in range(n):
        for j in range(i + 1):
            s = out[i, j]
            for k in range(n):
                s += a[i, k] * b[k, j]
            out[i, j] = out[j, i] = s


@inline
def _solve_two(w, x, y, n):
    """Overwrite x and y with inv(w) x and inv(w) y, pivoting by rows."""
    for c in range(n):
        p = c
        for i in range(c + 1, n):
            if abs(w[i, c]) > abs(w[p, c]):
                p = i
        d = 1 / w[p, c]
        for j in range(n):
            wj, xj, yj = w[p, j] * d, x[p, j] * d, y[p, j] * d
            w[p, j], x[p, j], y[p, j] = w[c, j], x[c, j], y[c, j]
            w[c, j], x[c, j], y[c, j] = wj, xj, yj
        for i in range(n):
            if i != c:
                f = w[i, c]
                for j in range(n):
                    w[i, j] -= f * w[c, j]
                    x[i, j] -= f * x[c, j]
                    y[i, j] -= f * y[c, j]


@inline
def _solve_definite(s, z, m, n):
    """Overwrite z (m, n) with inv(s) z, for a positive definite s."""
    for c in range(m):
        d = 1 / s[c, c]
        for j in range(m):
            s[c, j] *= d
        for j in range(n):
            z[c, j] *= d
        for i in range(m):
            if i != c:
                f = s[i, c]
                for j in range(m):
                    s[i, j] -= f * s[c, j]
                for j in range(n):
                    z[i, j] -= f * z[c, j]


def make_batch_dare(n, m):
    """f(A, B, Q, R) -> X, each with a leading batch axis."""

    @jit
    def batch_dare(A, B, Q, R):
        X = np.empty_like(A)
        a, g, h = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
        w, va, vg = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
        r, z = np.empty((m, m)), np.empty((m, n))
        for p in range(len(A)):
            for i in range(m):
                for j in range(m):
                    r[i, j] = R[p, i, j]
                for j in range(n):
                    z[i, j] = B[p, j, i]
            _solve_definite(r, z, m, n)
            for i in range(n):
                for j in range(n):
                    s = 0.0
                    for k in range(m):
                        s += B[p, i, k] * z[k, j]
                    a[i, j], g[i, j], h[i, j] = A[p, i, j], s, Q[p, i, j]
            for _ in range(60):
                _multiply(g, h, w, n)
                for i in range(n):
                    w[i, i] += 1
                    for j in range(n):
                        va[i, j], vg[i, j] = a[i, j], g[i, j]
                _solve_two(w, va, vg, n)
                _multiply(h, va, w, n)
                _add_symmetric(a.T, w, h, n)
                _multiply(a, vg, w, n)
                _add_symmetric(w, a.T, g, n)
                _multiply(a, va, w, n)
                size = 0.0
                for i in range(n):
                    for j in range(n):
                        a[i, j] = w[i, j]
                        size += w[i, j] ** 2
                if size < TOL:
                    break
            for i in range(n):
                for j in range(n):
                    X[p, i, j] = h[i, j]
        return X

    return batch_dare


# Monte Carlo.


@jit
def monte_carlo(plant, observer, trials, steps, rng):
    """Mean, variance and mse of x - s, from zero states; 200 trials share each BLAS call.

    plant = [[A, Bw], [C, Dw]], observer = [A, By], rng = Generator(SFC64(seed)).
    """
    n = len(observer)
    ny, nw = len(plant) - n, plant.shape[1] - n
    mean, square, mse = np.zeros((steps, n)), np.zeros((steps, n)), np.zeros(trials)
    for start in range(0, trials, 200):
        width = min(200, trials - start)
        xw, sy = np.zeros((n + nw, width)), np.zeros((n + ny, width))
        xy, s = np.empty((n + ny, width)), np.empty((n, width))
        total = mse[start : start + width]
        for k in range(steps):
            for i in range(n):
                first = second = 0.0
                for t in range(width):
                    e = xw[i, t] - sy[i, t]
                    first += e
                    second += e * e
                    total[t] += e * e
                mean[k, i] += first
                square[k, i] += second
            for i in range(n, n + nw):
                for t in range(width):
                    xw[i, t] = rng.standard_normal()
            np.dot(plant, xw, xy)
            for i in range(n, n + ny):
                for t in range(width):
                    sy[i, t] = xy[i, t]
            np.dot(observer, sy, s)
            for i in range(n):
                for t in range(width):
                    xw[i, t], sy[i, t] = xy[i, t], s[i, t]
    mean /= trials
    return mean, square / trials - mean**2, mse / steps


# One long record.


def make_run(n, ny, nz):
    """f(A, By, C, Dy, y) -> estimates, from a zero state."""

    @jit
    def loop(columns, y, z):
        columns, v, r = columns.copy(), np.zeros(n + ny), np.zeros(n + nz)
        for k in range(len(y)):
            for j in range(ny):
                v[n + j] = y[k, j]
            for i in range(n + nz):
                s = 0.0
                for j in range(n + ny):
                    s += columns[j * (n + nz) + i] * v[j]
                r[i] = s
            for i in range(n):
                v[i] = r[i]
            for i in range(nz):
                z[k, i] = r[n + i]
        return z

    def run(A, By, C, Dy, y):
        return loop(np.block([[A, By], [C, Dy]]).ravel("F"), y, np.empty((len(y), nz)))

    return run


# Time-varying Riccati recursion.


def make_riccati_gains(n, ny):
    """f(A, C, Q, R) -> predictor gains (steps, n, ny), from P = I; inputs are stacked by step."""
    blas = n >= 16

    @inline
    def times_transpose(a, b, out, rows):
        if blas:
            np.dot(a, b.T, out)
        else:
            for i in range(rows):
                for j in range(n):
                    s = 0.0
                    for k in range(n):
                        s += a[i, k] * b[j, k]
                    out[i, j] = s

    @jit
    def gains(A, C, Q, R):
        K = np.empty((len(A), n, ny))
        p, ap, apa, s = np.eye(n), np.empty((n, n)), np.empty((n, n)), np.empty((ny, ny))
        cp, cpa, z = np.empty((ny, n)), np.empty((ny, n)), np.empty((ny, n))
        for k in range(len(A)):
            times_transpose(C[k], p, cp, ny)
            times_transpose(cp, A[k], cpa, ny)
            times_transpose(A[k], p, ap, n)
            times_transpose(ap, A[k], apa, n)
            for i in range(ny):
                for j in range(ny):
                    t = R[k, i, j]
                    for c in range(n):
                        t += cp[i, c] * C[k, j, c]
                    s[i, j] = t
                for j in range(n):
                    z[i, j] = cpa[i, j]
            _solve_definite(s, z, ny, n)
            for i in range(n):
                for j in range(i + 1):
                    t = Q[k, i, j] + apa[i, j]
                    for c in range(ny):
                        t -= cpa[c, i] * z[c, j]
                    p[i, j] = p[j, i] = t
                for j in range(ny):
                    K[k, i, j] = z[j, i]
        return K

    return gains
