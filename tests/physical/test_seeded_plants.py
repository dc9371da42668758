"""The first plants of the physical sweep: at least two of each family."""

import pytest

from support.physical.cases import Case
from support.physical.optimum import verdict
from support.physical.outcomes import FAULTS, INACCURATE, RIGHT, TRUE_REFUSAL, worst
from support.physical_sweep import examine


def assert_mostly_decided(results):
    """Neither a refusal as inaccurate nor an oracle without an answer shows anything."""
    kinds = [outcome.kind for outcomes in results.values() for outcome in outcomes]
    assert kinds.count(RIGHT) + kinds.count(TRUE_REFUSAL) >= 2 / 3 * len(kinds) > 0, kinds


# Of the later ones: a smoother's weak feedthrough, and a coupling that units make tiny.
@pytest.mark.parametrize("number", [*range(46), 1620, 3679])
def test_no_wrong_answer_and_no_false_reason(number):
    plant, results = examine(number)
    for call, outcomes in results.items():
        outcome = worst(outcomes)
        assert outcome.kind not in FAULTS, f"{plant} {call}: {outcome.detail}"
    assert_mostly_decided(results)
    # A refusal as inaccurate is no fault, but where one of these has an observer it is found.
    right = verdict(Case(number).model)
    if right.least_delay is not None and not right.white_error:
        assert worst(results["design"]).kind == RIGHT


@pytest.mark.parametrize(
    ("number", "exists"),
    [(2413, True), (3195, True), (4098, False), (4837, False)],
    ids=["bias", "sampling zero", "ramp in z", "double zero"],
)
def test_a_mode_that_is_seen_only_faintly_is_not_taken_for_unseen(number, exists):
    """The oracle decides each; a call may refuse as inaccurate, but gives no false reason."""
    assert (verdict(Case(number).model).least_delay is not None) == exists
    _, results = examine(number, ["analyze", "design"])
    kinds = [outcome.kind for outcomes in results.values() for outcome in outcomes]
    assert len(results) == 2
    assert set(kinds) <= {RIGHT, TRUE_REFUSAL, INACCURATE}
