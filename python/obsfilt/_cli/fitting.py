"""The command `fit`."""

from argparse import Namespace
from pathlib import Path

import obsfilt as of
from obsfilt._cli.files import require_distinct
from obsfilt._cli.readings import load_sampled_plant, read_record
from obsfilt._cli.terminal import Exit, say
from obsfilt._files.models import file_format


def fit(options: Namespace) -> Exit:
    """`obsfilt fit`."""
    file_format(Path(options.output))
    require_distinct([options.plant, options.data], [options.output])
    plant = load_sampled_plant(options, of.TimeVaryingPlant)
    record = read_record(options, plant)
    found = of.fit(plant, **record, progress=options.progress or None)
    print(found)
    if not found.converged:
        say(f"{options.output} was not written")
        return Exit.UNVERIFIED
    of.save(found.plant, options.output)
    print(f"saved to {options.output}")
    if options.report:
        print(of.kalman_filter(found.plant, **record).consistency())
    return Exit.DONE
