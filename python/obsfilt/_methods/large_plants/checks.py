"""What the two calls for large plants ask of their tolerance, before and after the work."""

from obsfilt._base.checks import as_number
from obsfilt._base.errors import AccuracyError, InputError
from obsfilt._base.tolerances import LEAST_LOW_RANK_TOL


def as_tolerance(value: object) -> float:
    tol = as_number(value, "tol", positive=True)
    if not LEAST_LOW_RANK_TOL <= tol < 1:
        raise InputError(
            f"tol is relative: it must be from {LEAST_LOW_RANK_TOL:g} to below 1, not {tol:g}"
        )
    return tol


def require_within(error: float, tol: float) -> None:
    """Refuse a measured error that rounding explains, but that is not what was asked for."""
    if not error <= tol:
        raise AccuracyError(
            f"rounding leaves this plant's response uncertain by {error:.1e} of its peak, so "
            f"tol = {tol:g} cannot be verified; raise tol"
        )
