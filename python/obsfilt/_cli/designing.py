"""The commands `check`, `design` and `montecarlo`, which need no record."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import obsfilt as of
from obsfilt._base.errors import InputError, warn
from obsfilt._base.tolerances import LEAK
from obsfilt._cli.files import Picture, load_model, load_plant, require_distinct, sampled
from obsfilt._cli.terminal import Exit, print_facts, say
from obsfilt._files.models import file_format
from obsfilt._model.base import period_of

# Above this order the H-infinity norm would take far longer than an H2 design.
_LARGEST_ORDER_FOR_HINF = 300


def check(options: Namespace) -> Exit:
    """`obsfilt check`."""
    plant = load_plant(options)
    analysis = of.analyze(plant)
    print(analysis)
    if analysis.estimable:
        return Exit.DONE
    if analysis.estimable is None:
        say("whether z can be estimated could not be decided; the report says why")
        return Exit.UNVERIFIED
    say("z cannot be estimated; the report says why")
    return Exit.INFEASIBLE


def design(options: Namespace) -> Exit:
    """`obsfilt design`."""
    file_format(Path(options.output))
    require_distinct([options.plant], [options.output])
    plant = load_plant(options, of.PlantBatch)
    observer = _low_rank(plant, options) if options.low_rank else _design(plant, options)
    if isinstance(observer, of.ObserverBatch):
        facts = _batch_facts(observer)
    else:
        facts = _observer_facts(observer, options)
    of.save(observer, options.output)
    print_facts({"plant": _summary(plant), "observer": _summary(observer), **facts})
    print(f"saved to {options.output}")
    failed = isinstance(observer, of.ObserverBatch) and not observer.ok.all()
    return Exit.INFEASIBLE if failed else Exit.DONE


def _design(plant: Any, options: Namespace) -> Any:
    return of.design(
        plant,
        options.objective,
        gamma=options.gamma,
        delay=options.delay,
        feedthrough=not options.no_feedthrough,
        method=options.method,
    )


def _low_rank(plant: Any, options: Namespace) -> of.Observer:
    settings = (options.objective, options.gamma, options.method, options.no_feedthrough)
    if settings != ("h2", None, "auto", False) or options.delay:
        raise InputError("--low-rank gives the Kalman filter, and takes no other design option")
    return of.low_rank_filter(plant)


def _summary(model: object) -> str:
    return repr(model).strip("<>")


def _observer_facts(observer: of.Observer, options: Namespace) -> dict[str, object]:
    certificate = observer.certificate
    if options.low_rank:  # to measure its error would take a dense copy of the plant
        return {}
    with_hinf = options.objective != "h2" or observer.order <= _LARGEST_ORDER_FOR_HINF
    return {
        "stable": "yes" if certificate.stable else "no",
        "leak": f"{certificate.leak:.2g}",
        "H2 norm": certificate.h2,
        "H-infinity norm": certificate.hinf if with_hinf else None,
        "gamma": observer.gamma,
        "bound on H2 squared": observer.bound,
    }


def _batch_facts(batch: of.ObserverBatch) -> dict[str, object]:
    if failed := np.flatnonzero(~batch.ok).tolist():
        first = f"plant {failed[0]}: {batch.reason(failed[0])}"
        warn(f"no observer for {len(failed):,} of the plants; {first}")
    return {"largest H2 norm": float(batch.h2[batch.ok].max()) if batch.ok.any() else None}


def study(options: Namespace) -> None:
    """`obsfilt montecarlo`."""
    require_distinct([options.plant, options.observer], [options.plot])
    picture = Picture(options.plot) if options.plot else None
    plant = load_plant(options, of.PlantBatch, of.TimeVaryingPlant, discrete=True)
    kinds = (of.Observer, of.ObserverBatch, of.TimeVaryingObserver)
    observer = load_model(options.observer, "OBSERVER", kinds)
    period = options.discretize if period_of(observer) == 0 else None
    observer = sampled(observer, period, "observer", required=True)
    settings = {name: getattr(options, name) for name in ("trials", "steps", "seed", "threads")}
    result = of.monte_carlo(plant, observer, progress=options.progress, **settings)
    is_pair = isinstance(plant, of.Plant) and isinstance(observer, of.Observer)
    certificate = of.certify(plant, observer) if is_pair else None
    if certificate is not None and not certificate.leak <= LEAK:
        warn(
            f"u, d or an unstable mode leaks into the error (by {certificate.leak:.2g}); "
            "this study has u = 0 and d = 0, so it does not show all of that"
        )
    if picture:
        of.plot.spread(result, certificate, ax=picture.figure.subplots())
        picture.save()
    print_facts(_study_facts(result, certificate, options.steps))


def _study_facts(result: Any, certificate: of.Certificate | None, steps: int) -> dict[str, object]:
    half = len(result.mean) // 2
    bias, variance = (np.mean(M[half:].sum(axis=1)) for M in (result.mean**2, result.variance))
    return {
        "trials": result.trials,
        "steps": steps,
        "seed": result.seed,
        "RMS error, all steps": math.sqrt(result.mse.mean()),
        "RMS error, later half": math.sqrt(bias + variance),
        "certified H2 norm": None if certificate is None else certificate.h2,
        "RMS mean, later half": math.sqrt(bias),
        "largest error": float(result.peak.max()),
    }
