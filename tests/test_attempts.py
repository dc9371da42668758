"""Attempts in turn go on after an inaccurate one, and end at an impossible one."""

from functools import partial

import pytest
from numpy.linalg import LinAlgError

import obsfilt as of
from obsfilt._base.attempts import attempt, first_success, outcome_of, successes
from obsfilt._base.errors import warn


def act(option):
    if isinstance(option, Exception):
        raise option
    return option


@pytest.mark.parametrize("error", [of.AccuracyError("rounding"), LinAlgError("singular")])
def test_an_inaccurate_attempt_gives_way_to_the_next(error):
    assert outcome_of(partial(act, error)) is error
    assert attempt(partial(act, error)) is None
    assert list(successes(act, [0, error, None, 2])) == [0, 2]
    assert first_success(act, [error, 0, 1]) == 0


@pytest.mark.parametrize("error", [of.InfeasibleError("no such filter"), of.InputError("bad A")])
def test_a_verdict_or_a_wrong_argument_ends_the_trying(error):
    with pytest.raises(type(error)):
        attempt(partial(act, error))
    with pytest.raises(type(error)):
        list(successes(act, [error, 1]))
    with pytest.raises(type(error)):
        first_success(act, [of.AccuracyError("rounding"), error, 1])


def test_an_impossible_attempt_is_skipped_on_request():
    assert list(successes(act, [of.InfeasibleError("no gain"), 1], skip_impossible=True)) == [1]
    with pytest.raises(of.InputError):
        attempt(partial(act, of.InputError("bad A")), skip_impossible=True)


def test_the_last_failure_is_the_one_raised():
    with pytest.raises(of.AccuracyError, match="second"):
        first_success(act, [of.AccuracyError("first"), of.AccuracyError("second")])
    with pytest.raises(of.AccuracyError, match="no gain"):
        first_success(act, [], if_empty="no gain")


def test_later_options_are_not_touched():
    options = iter([1, 2, 3])
    assert first_success(act, options) == 1
    assert next(successes(act, options)) == 2
    assert list(options) == [3]


def test_a_warning_is_no_failure():
    def warns(option):
        warn("only a limit", of.NotAttainedWarning)
        return option

    with pytest.warns(of.NotAttainedWarning):
        assert first_success(warns, [1, 2]) == 1
