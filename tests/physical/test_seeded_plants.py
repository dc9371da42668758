"""The first plants of the physical sweep: at least two of each family."""

import pytest

from support.physical.cases import Case
from support.physical.optimum import verdict
from support.physical.outcomes import FAULTS, RIGHT, worst
from support.physical_sweep import examine


# Of the later ones: a smoother's weak feedthrough, and a coupling that units make tiny.
@pytest.mark.parametrize("number", [*range(46), 1620, 3679])
def test_no_wrong_answer_and_no_false_reason(number):
    plant, results = examine(number)
    for call, outcomes in results.items():
        outcome = worst(outcomes)
        assert outcome.kind not in FAULTS, f"{plant} {call}: {outcome.detail}"
    # A refusal as inaccurate is no fault, but where one of these has an observer it is found.
    right = verdict(Case(number).model)
    if right.least_delay is not None and not right.white_error:
        assert worst(results["design"]).kind == RIGHT


@pytest.mark.parametrize(
    "number", [2413, 3195, 4098, 4837], ids=["bias", "sampling zero", "ramp in z", "double zero"]
)
def test_a_mode_that_is_seen_only_faintly_is_not_taken_for_unseen(number):
    _, results = examine(number, ["analyze", "design"])
    assert all(worst(outcomes).kind not in FAULTS for outcomes in results.values())
