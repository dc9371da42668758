"""A small dense plant with the response of a large one; the steps are in _numerics/low_rank."""

from obsfilt._base.checks import require_type
from obsfilt._methods.large_plants.checks import as_tolerance, require_within
from obsfilt._model.large_plant import reduced_plant
from obsfilt._model.plant import Plant
from obsfilt._numerics.low_rank.progress import reporter


def reduce_model(plant: Plant, *, tol: float = 1e-6, progress: bool | None = None) -> Plant:
    """A small dense plant with the same u, w, d, y and z, for any design.

    Unstable, undamped and isolated slow modes are kept as they are, even those that no input
    drives. The result is checked by sparse solves at frequencies that were not used to build it.

    Parameters
    ----------
    plant : Plant
        Sparse or dense, continuous or discrete, in any units. A and E are (n, n). E may be
        singular if the response is proper, as it always is for index one. Up to 200 entries of
        each of u, w and d may drive the state; z may be as long as the state.
    tol : float
        The largest error in the response from each input to (y, z), relative to that input's peak
        over frequency; from 1e-11 to below 1.
    progress : bool, optional
        Whether to report on standard error. By default, work that has lasted 10 s does.

    Returns
    -------
    Plant
        With E = I, the same `dt`, and the names of every signal but x. Its state has no meaning of
        its own; without a given Cz, its z is the large plant's state.

    Raises
    ------
    InputError
        If the response is not proper, the equations do not determine the state, there are too
        many inputs, or memory is short.
    AccuracyError
        If the plant has no low-rank form, or `tol` cannot be verified.

    Examples
    --------
    >>> import numpy as np, scipy.sparse, obsfilt as of
    >>> n = 2000
    >>> A = n**2 * scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    >>> rod = of.Plant(A, np.eye(1, n, n // 2), Bw=np.ones((n, 1)) * [1, 0], Dw=[0, 0.1], dt=0)
    >>> small = of.reduce_model(rod)
    >>> len(small.A) < 20, len(small.Cz)
    (True, 2000)
    """
    require_type(plant, "plant", Plant)
    tol, report = as_tolerance(tol), reporter("reduce_model", progress)
    small, error = reduced_plant(plant, tol, "reduce_model", report)
    require_within(error, tol)
    return small
