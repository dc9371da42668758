"""The commands `check`, `design` and `montecarlo`, which need no record."""

import math
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import obsfilt as of
from obsfilt._base.attempts import attempt
from obsfilt._base.errors import InfeasibleError, InputError, collected_warnings, warn
from obsfilt._base.tolerances import LEAK
from obsfilt._certificate.certificate import certificate_of
from obsfilt._cli.files import Picture, load_model, load_plant, require_distinct, sampled
from obsfilt._cli.flags import in_flags, naming_flags
from obsfilt._cli.kinds import designed
from obsfilt._cli.terminal import Exit, print_facts, say
from obsfilt._files.models import file_format
from obsfilt._model.base import period_of

# Above this order the H-infinity norm would take far longer than an H2 design.
_LARGEST_ORDER_FOR_HINF = 300
# The times in each interval at which a sampled-data observer's error is taken.
_OFFSETS = 8


def check(options: Namespace) -> Exit:
    """`obsfilt check`, which ends as `obsfilt design` would without options."""
    from obsfilt._design.estimability.analysis import design_failure, reworded_report

    with naming_flags():
        analysis = of.analyze(load_plant(options))
        print(reworded_report(analysis, in_flags))
        failure = design_failure(analysis)
    if failure is None:
        return Exit.DONE
    impossible = isinstance(failure, InfeasibleError)
    if analysis.estimable:
        verdict = f"no optimal observer {'exists' if impossible else 'could be verified'}"
    elif impossible:
        verdict = "z cannot be estimated"
    else:
        verdict = "whether z can be estimated could not be decided"
    say(f"{verdict}; the report says why")
    return Exit.INFEASIBLE if impossible else Exit.UNVERIFIED


def design(options: Namespace) -> Exit:
    """`obsfilt design`."""
    file_format(Path(options.output))
    require_distinct([options.plant], [options.output])
    with naming_flags():
        plant, observer = designed(options)
        facts = _facts(plant, observer, options)
    of.save(observer, options.output)
    print_facts({"plant": _summary(plant), "observer": _summary(observer), **facts})
    print(f"saved to {options.output}")
    failed = isinstance(observer, of.ObserverBatch) and not observer.ok.all()
    return Exit.INFEASIBLE if failed else Exit.DONE


def _summary(model: object) -> str:
    return repr(model).strip("<>")


def _facts(plant: Any, observer: Any, options: Namespace) -> dict[str, object]:
    if options.low_rank:
        return _low_rank_facts(observer)
    if isinstance(observer, of.Observer):
        return _observer_facts(observer, options) | _beside_kalman(plant, observer, options)
    if isinstance(observer, of.ObserverBatch):
        return _batch_facts(observer)
    if isinstance(observer, of.SampledDataObserver):
        return {
            "cost": observer.cost,
            "cost floor": observer.cost_floor,
            "zero-order hold cost": observer.zero_order_hold_cost,
            "stationary": "yes" if observer.stationary else "no",
        }
    return {"gamma": observer.gamma} if isinstance(observer, of.TimeVaryingObserver) else {}


def _observer_facts(observer: of.Observer, options: Namespace) -> dict[str, object]:
    certificate = certificate_of(observer)
    with_hinf = observer.gamma is not None or observer.order <= _LARGEST_ORDER_FOR_HINF
    return {
        "stable": "yes" if certificate.stable else "no",
        "leak": f"{certificate.leak:.2g}",
        "H2 norm": certificate.h2,
        "H-infinity norm": certificate.hinf if with_hinf else None,
        "gamma": observer.gamma,
        "lower bound on gamma": observer.gamma_floor,
        "bound on H2 squared": observer.bound,
    }


def _low_rank_facts(observer: of.Observer) -> dict[str, object]:
    """Its design has measured only its stability, and the rest needs a small model of the plant."""
    certificate = certificate_of(observer)
    facts: dict[str, object] = {"stable": "yes" if certificate.stable else "no"}
    try:
        facts |= {"leak": f"{certificate.leak:.2g}", "H2 norm": certificate.h2}
        facts["H-infinity norm"] = certificate.hinf
    except of.AccuracyError as error:
        warn(f"the error of this filter could not be measured: {error}")
    return facts


def _beside_kalman(plant: of.Plant, observer: of.Observer, options: Namespace) -> dict[str, object]:
    """What any other observer pays under white noise, and what it gains in the worst case."""
    if options.kind == "optimal" and options.objective in (None, "h2"):
        return {}
    timing = {"delay": observer.delay, "feedthrough": not options.no_feedthrough}
    with collected_warnings():
        kalman = attempt(partial(of.design, plant, **timing), skip_impossible=True)
    if kalman is None:
        return {}
    return {
        "RMS error": certificate_of(observer).h2,
        "Kalman filter's RMS error": certificate_of(kalman).h2,
        "Kalman filter's H-infinity norm": observer.gamma and certificate_of(kalman).hinf,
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
    kinds = (of.Observer, of.ObserverBatch, of.SampledDataObserver, of.TimeVaryingObserver)
    observer = load_model(options.observer, "OBSERVER", kinds)
    holds = isinstance(observer, of.SampledDataObserver)
    if holds and options.discretize is not None:
        raise InputError(
            "a SampledDataObserver runs on the continuous plant; leave --discretize out"
        )
    plant = load_plant(options, of.PlantBatch, of.TimeVaryingPlant, discrete=not holds)
    period = options.discretize if period_of(observer) == 0 else None
    observer = sampled(observer, period, "observer", required=True)
    settings = {name: getattr(options, name) for name in ("trials", "steps", "seed", "threads")}
    if holds:
        settings["offsets"] = observer.h * (np.arange(_OFFSETS) + 0.5) / _OFFSETS
    result = of.monte_carlo(plant, observer, progress=options.progress, **settings)
    certificate = _study_certificate(plant, observer, options.steps)
    if certificate is not None and not certificate.leak <= LEAK:
        warn(
            f"u, d or an unstable mode leaks into the error (by {certificate.leak:.2g}); "
            "this study has u = 0 and d = 0, so it does not show all of that"
        )
    if picture:
        of.plot.spread(result, certificate, ax=picture.figure.subplots())
        picture.save()
    print_facts(_study_facts(result, certificate, options.steps))


def _study_certificate(plant: Any, observer: Any, steps: int) -> of.Certificate | None:
    """The certificate that speaks of the same errors as the study, if there is one."""
    if isinstance(observer, of.TimeVaryingObserver):
        whole = observer.steps == steps and not isinstance(plant, of.PlantBatch)
        return of.certify(plant, observer, initial_weight=math.inf) if whole else None
    constant = isinstance(plant, of.Plant) and not isinstance(observer, of.ObserverBatch)
    return of.certify(plant, observer) if constant else None


def _study_facts(result: Any, certificate: of.Certificate | None, steps: int) -> dict[str, object]:
    half = len(result.mean) // 2
    bias, variance = (np.mean(M[half:].sum(axis=-1)) for M in (result.mean**2, result.variance))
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
