"""The one way to try attempts in turn.

An attempt is *impossible* if it raises `InfeasibleError`: that is a verdict on the problem, so it
ends the trying. It is *inaccurate* if it raises `AccuracyError` or a bare `LinAlgError`: another
attempt may do better. `skip_impossible=True` is for attempts that pose a problem of their own, such
as a start for a search, whose verdict says nothing about the user's. Warnings play no part.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

from numpy.linalg import LinAlgError

from obsfilt._base.errors import AccuracyError, InfeasibleError

_Option = TypeVar("_Option")
_Result = TypeVar("_Result")


def outcome_of(
    action: Callable[[], _Result], *, skip_impossible: bool = False
) -> _Result | LinAlgError:
    """The result, or the error of an inaccurate attempt."""
    try:
        return action()
    except LinAlgError as error:
        if isinstance(error, InfeasibleError) and not skip_impossible:
            raise
        return error


def attempt(action: Callable[[], _Result], *, skip_impossible: bool = False) -> _Result | None:
    """The result, or None if the attempt is inaccurate."""
    outcome = outcome_of(action, skip_impossible=skip_impossible)
    return None if isinstance(outcome, LinAlgError) else outcome


def successes(
    action: Callable[[_Option], _Result | None],
    options: Iterable[_Option],
    *,
    skip_impossible: bool = False,
) -> Iterator[_Result]:
    """Lazily, the result for each option, except those that are inaccurate or give None."""
    for option in options:
        result = attempt(partial(action, option), skip_impossible=skip_impossible)
        if result is not None:
            yield result


def first_success(
    action: Callable[[_Option], _Result],
    options: Iterable[_Option],
    *,
    if_empty: str = "there was nothing to try",
) -> _Result:
    """The result for the first option that is not inaccurate, or else the last one's error."""
    failure: LinAlgError = AccuracyError(if_empty)
    for option in options:
        outcome = outcome_of(partial(action, option))
        if not isinstance(outcome, LinAlgError):
            return outcome
        failure = outcome
    raise failure
