"""The command `reduce`."""

from argparse import Namespace
from pathlib import Path

import obsfilt as of
from obsfilt._cli.files import load_plant, require_distinct, sampled
from obsfilt._cli.terminal import print_facts
from obsfilt._files.models import file_format
from obsfilt._model.base import require_continuous


def reduce(options: Namespace) -> None:
    """`obsfilt reduce`. Only the small plant can be sampled, so --discretize applies to that."""
    file_format(Path(options.output))
    require_distinct([options.plant], [options.output])
    plant = load_plant(Namespace(**vars(options) | {"discretize": None}))
    if options.discretize is not None:
        require_continuous(plant, "--discretize")
    small = of.reduce_model(plant, tol=options.tol, progress=options.progress or None)
    small = sampled(small, options.discretize, "plant", required=False)
    of.save(small, options.output)
    plants = {"plant": plant, "small plant": small}
    print_facts(
        {name: repr(one).strip("<>") for name, one in plants.items()} | {"tol": options.tol}
    )
    print(f"saved to {options.output}")
