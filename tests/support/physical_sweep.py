"""obsfilt against many-digit arithmetic and simulation, on plants built from physics.

python -m support.physical_sweep 5000 --processes 2
python -m support.physical_sweep 100:400 --calls design analyze --families motor clock
python -m support.physical_sweep --plants 17 --matrices
"""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial

import numpy as np

from support.physical.cases import FAMILIES, Case, family_of
from support.physical.certificate_checks import check_certify
from support.physical.design_checks import check_analyze, check_design
from support.physical.outcomes import FAULTS, INACCURATE, KINDS, UNDECIDED, worst
from support.physical.record_checks import check_kalman_filter

CHECKS = {
    "analyze": check_analyze,
    "design": check_design,
    "certify": check_certify,
    "kalman_filter": check_kalman_filter,
}


def examine(number, calls=tuple(CHECKS), cache=None):
    """A description of the plant, and the outcomes of each call that applies to it."""
    case = Case(number, cache)
    try:
        outcomes = {call: CHECKS[call](case) for call in calls}
    except Exception as error:
        error.add_note(f"at plant {number} ({case})")
        raise
    return f"plant {number} ({case})", {call: found for call, found in outcomes.items() if found}


def _numbers(text):
    return range(*map(int, text.split(":")))


def _options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("numbers", nargs="?", type=_numbers, default="5000", help="a count, or first:end")
    add("--calls", nargs="+", choices=CHECKS, default=list(CHECKS))
    add("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    add("--plants", nargs="+", type=int, help="only these, with every outcome in full")
    add("--matrices", action="store_true", help="print the plants too, as Python")
    add("--refusals", action="store_true", help="also list the inaccurate and undecided cases")
    add("--processes", type=int, default=1)
    folder = os.environ.get("OBSFILT_ORACLE_CACHE", "build/oracle-cache")
    add("--cache", default=folder, help="the folder for the oracles' answers (%(default)s)")
    return parser.parse_args()


def _print_plant(case):
    given = {name: M.tolist() for name, M in case.matrices.items() if np.any(M) or name in "AC"}
    keywords = "".join(f"    {name}={M},\n" for name, M in given.items())
    print(
        f"plant = of.Plant(\n{keywords}    dt={case.dt},\n)"
        + f".discretize({case.h})" * bool(case.h)
    )


def _print_table(tallies):
    print(f"\n{'':13}", *(f"{kind:>{len(kind) + 1}}" for kind in KINDS))
    for call, tally in tallies.items():
        print(f"{call:13}", *(f"{tally[kind]:{len(kind) + 1}}" for kind in KINDS))


def main():
    options = _options()
    numbers = options.plants or [n for n in options.numbers if family_of(n) in options.families]
    listed = FAULTS + (INACCURATE, UNDECIDED) * options.refusals
    tallies = {call: Counter() for call in options.calls}
    work = partial(examine, calls=options.calls, cache=options.cache)
    with ExitStack() as stack:
        mapped = map
        if options.processes > 1:
            pool = stack.enter_context(ProcessPoolExecutor(options.processes))
            mapped = partial(pool.map, chunksize=8)
        for number, (plant, results) in zip(numbers, mapped(work, numbers), strict=True):
            if options.matrices:
                _print_plant(Case(number))
            for call, outcomes in results.items():
                outcome = worst(outcomes)
                tallies[call][outcome.kind] += 1
                if options.plants:
                    for each in outcomes:
                        print(f"{plant} {call}: {each.kind}: {each.detail}")
                elif outcome.kind in listed:
                    print(f"{plant} {call}: {outcome.kind}: {outcome.detail[:200]}", flush=True)
    _print_table(tallies)
    return any(tally[kind] for tally in tallies.values() for kind in FAULTS)


if __name__ == "__main__":
    sys.exit(main())
