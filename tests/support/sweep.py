"""`design` against the brute-force oracle on many plants: `make sweep ARGS=3000`."""

import math
import sys
from collections import Counter

import numpy as np

import obsfilt as of
from support.coordinates import hidden, in_other_units
from support.oracle import settled_variance
from support.plants.structures import STRUCTURES

DISGUISES = {
    "condition 10": lambda plant, rng: hidden(plant, rng, 10),
    "units of 1e-4 to 1e4": in_other_units,
    "condition 1e4": lambda plant, rng: hidden(plant, rng, 1e4),
}


def verdict(plant, variance, **options):
    """How a design compares with the oracle's variance, which is None if that did not settle."""
    try:
        h2 = of.design(plant, **options).certificate.h2
    except of.AccuracyError:
        return "refused as inaccurate"
    except of.InfeasibleError:
        h2 = math.inf
    if variance is None:
        return "oracle too slow"
    if h2 == math.inf:
        return "both refuse" if variance == math.inf else "WRONGLY called infeasible"
    return "agree" if math.isclose(h2, variance**0.5, rel_tol=1e-6, abs_tol=1e-6) else "WRONG"


def case(number):
    """The plant with this number, its options, and the generator that goes on to disguise it."""
    rng = np.random.default_rng(number)
    plant = STRUCTURES[number % len(STRUCTURES)](rng)
    return plant, {"delay": int(rng.integers(3)), "feedthrough": bool(rng.integers(4))}, rng


def main(count):
    tallies = {name: Counter() for name in DISGUISES}
    for number in range(count):
        plant, options, rng = case(number)
        variance = settled_variance(plant, **options)
        for name, disguise in DISGUISES.items():
            outcome = verdict(disguise(plant, rng), variance, **options)
            tallies[name][outcome] += 1
            if outcome.startswith("WRONG"):
                print(f"plant {number}, {name}: {outcome}")
    for name, tally in tallies.items():
        print(f"{name}: {dict(tally.most_common())}")
    return any(outcome.startswith("WRONG") for tally in tallies.values() for outcome in tally)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 3000))
