"""What the manual promises of the whole package: its limits, thread safety and names."""

import inspect
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import obsfilt as of
from support.data import ROOT

# Broadcast arrays have a shape but take no memory, so any large allocation is the library's.
PROGRAM = """
import json, resource, sys
import numpy as np, scipy.sparse
import obsfilt as of

def huge(*shape):
    return np.broadcast_to(0.5, shape)

def huge_bytes(*shape):
    return np.broadcast_to(np.int8(1), shape)

def wide(dt=1, **matrices):
    return of.Plant(-0.5, dt=dt, **{"C": 1, **noise, **matrices})

def sparse(dt, n=10**5):
    return of.Plant(-0.5 * scipy.sparse.eye(n), np.ones(n), dt=dt, Bw=np.ones(n), Dw=1)

noise = {"Bw": [[1, 0]], "Dw": [[0, 1]]}
plant = of.Plant(0.5, 1, dt=1, **noise)
observer = of.design(plant)

resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
outcomes = {}
for request in json.load(sys.stdin):
    try:
        eval(request)
        outcomes[request] = "taken"
    except Exception as error:
        outcomes[request] = f"{type(error).__name__}: {error}"
json.dump(outcomes, sys.stdout)
"""

MEMORY = "GB of memory"
REFUSALS = {
    "of.Plant(huge(20_000, 20_000), huge(1, 20_000), dt=1)": "limit of 10,000",
    "of.Plant(huge(9500, 9500), huge(1, 9500), dt=1)": MEMORY,
    "of.Plant(0.5, huge(10**9, 1), dt=1)": MEMORY,
    "of.Plant(0.5, huge(10**5, 1), Bw=huge(1, 10**5), dt=1)": "Dw is 100,000 by 100,000",
    "of.PlantBatch(huge(2, 1, 1), huge(10**5, 1), Bw=huge(1, 10**5), dt=1)": MEMORY,
    "of.TimeVaryingPlant(0.5, huge(10**5, 1), Bw=huge(1, 10**5), steps=2)": MEMORY,
    "of.Observer(huge(20_000, 20_000), huge(20_000, 1), huge(1, 20_000), dt=1)": MEMORY,
    "of.Observer(huge(12_000, 12_000), huge(12_000, 1), huge(1, 12_000), dt=1)": MEMORY,
    "of.Observer(0.5, huge(1, 10**5), huge(10**5, 1), dt=1)": MEMORY,
    "of.Observer(0.5, 1, 1, dt=1, delay=10**5000)": "about 1e5000, above the limit",
    "of.Controller(huge(20_000, 20_000), huge(20_000, 1), huge(1, 20_000), 0, dt=1)": MEMORY,
    "of.MPort(*[huge(20_000, 20_000)] * 5)": MEMORY,
    "observer.run(huge(10**9, 1))": MEMORY,
    "observer.run(huge_bytes(10**9, 1))": MEMORY,
    "observer.run(huge(10**9, 0, 1))": MEMORY,
    "of.kalman_filter(plant, huge(10**9, 1))": MEMORY,
    "of.kalman_filter(plant, huge_bytes(10**9, 1))": MEMORY,
    "of.sampled_data_observer(wide(0), 1).run(huge(10**9, 1))": MEMORY,
    "of.design(of.Plant(0.5, huge(50_000, 1), dt=1, Bw=1))": "limit of 4,004",
    "of.design(wide(Bw=huge(1, 10_000), Dw=None, Bd=1))": "limit of 4,004",
    "of.analyze(wide(Bd=huge(1, 50_000))).estimable": "limit of 4,004",
    "of.unknown_input_observer(wide(Cz=huge(50_000, 1)))": "limit of 4,004",
    "of.functional_filter(wide(Cz=huge(50_000, 1)))": "limit of 4,004",
    "of.decouple(wide(Bu=huge(1, 50_000)))": "limit of 4,004",
    "wide(0, Bu=huge(1, 50_000)).discretize(1)": MEMORY,
    "of.Observer(-1, huge(1, 50_000), 1, dt=0).discretize(1)": MEMORY,
    "of.design(of.PlantBatch(huge(1000, 1, 1), 1, dt=1, **noise), delay=2000)": MEMORY,
    "of.design(plant, delay=1e300)": "limit of 10,000,000,000",
    "of.design(plant, delay=10**400)": "limit of 10,000,000,000",
    "of.TimeVaryingPlant(0.5, 1, steps=10**11)": "limit of 10,000,000,000",
    "of.design(plant, delay=10**5)": MEMORY,
    "of.design(sparse(0))": "limit of 3,000",
    "of.design(of.Plant(np.eye(61) / 2, np.ones(61), dt=1, Bw=np.eye(61)), method='lmi')": (
        "more than 60 states"
    ),
    "of.analyze(sparse(0))": "limit of 3,000",
    "of.decouple(sparse(0))": "limit of 3,000",
    "sparse(0).discretize(1)": "limit of 3,000",
    "of.functional_filter(sparse(1))": "limit of 3,000",
    "of.kalman_filter(sparse(1), [1, 2])": "limit of 3,000",
    "of.low_rank_filter(of.Plant(-1, huge(201, 1), dt=0))": "limit is 200",
    "of.sampled_data_observer(of.Plant(-1, 1, dt=0, **noise), 1, starts=10**5)": "limit of 10,000",
    "of.time_varying_filter(of.TimeVaryingPlant(0.5, 1, steps=10**9), initial_weight=1)": MEMORY,
    "of.certify(plant, of.Observer(0.5, 1, 1, dt=1, delay=10**5)).h2": MEMORY,
    "of.simulate(plant, 10**9)": MEMORY,
    "of.simulate(plant, 10**30)": "limit of 10,000,000,000",
    "of.monte_carlo(plant, observer, trials=10**9, steps=2)": MEMORY,
    "of.monte_carlo(plant, observer, trials=2, steps=10**9)": MEMORY,
    "of.monte_carlo(plant, observer, trials=10**11, steps=2)": "limit of 10,000,000,000",
    "of.monte_carlo(plant, observer, trials=2, steps=2, threads=1025)": "limit of 1,024",
    "of.Observer(0.5, 1, np.ones((1000, 1)), dt=1).run(np.zeros(10**6))": MEMORY,
    "of.linalg.solve_discrete_are(huge(9000, 9000), huge(9000, 1), huge(9000, 9000), 1)": MEMORY,
    "of.linalg.solve_discrete_lyapunov(huge(10**8, 2, 2), huge(2, 2))": MEMORY,
    "of.linalg.solve_continuous_lyapunov(*[huge(20_000, 20_000)] * 2)": "limit of 10,000",
    "of.linalg.hinf_norm(0.5, huge(1, 10**5), huge(10**5, 1), dt=1)": MEMORY,
    "of.geometry.invariant_zeros(huge(9000, 9000), huge(9000, 1), huge(1, 9000))": MEMORY,
    "of.geometry.kernel(huge(1, 10**5))": MEMORY,
}
AFTERWARDS = [
    "of.monte_carlo(plant, observer, trials=10**5, steps=10, threads=2)",
    # An exact sensor with independent innovations needs no table.
    "of.design(wide(Bw=huge(1, 10_000), Dw=None))",
]


@pytest.mark.memory_cap
@pytest.mark.skipif(sys.platform != "linux", reason="only on Linux is the cap read")
def test_under_a_memory_cap_oversized_requests_are_refused_and_others_served():
    output = subprocess.check_output(
        [sys.executable, "-c", PROGRAM],
        input=json.dumps([*REFUSALS, *AFTERWARDS]),
        text=True,
        # Each thread of BLAS reserves address space, which on a large machine would fill the cap.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    outcomes = json.loads(output)
    unexpected = {
        request: outcomes[request]
        for request, reason in REFUSALS.items()
        if not (outcomes[request].startswith("InputError") and reason in outcomes[request])
    }
    assert not unexpected
    assert [outcomes[request] for request in AFTERWARDS] == ["taken"] * len(AFTERWARDS)


def test_calls_from_several_threads_give_the_bits_of_calls_in_turn():
    rng = np.random.default_rng(0)
    A, C = 0.2 * rng.standard_normal((12, 12)), rng.standard_normal((3, 12))
    noise = {"Bw": np.eye(12, 15), "Dw": np.eye(3, 15, 12)}
    plant = of.Plant(A, C, dt=1, **noise)
    disturbed = of.Plant(A, C, dt=1, Bd=rng.standard_normal(12), **noise)
    continuous = of.Plant(A, C, dt=0, **noise)
    varying = of.TimeVaryingPlant(A, C, steps=50, **noise)
    observer, y = of.design(plant), rng.standard_normal((500, 3))
    calls = [
        lambda: of.design(plant, "hinf").By,
        lambda: of.design(disturbed, delay=1).By,
        lambda: of.unknown_input_observer(disturbed).By,
        lambda: of.sampled_data_observer(continuous, 0.1).By,
        lambda: of.time_varying_filter(varying, initial_weight=1).By,
        lambda: of.kalman_filter(plant, y, smooth=True).estimate,
        lambda: of.certify(plant, observer).hinf,
        lambda: of.monte_carlo(plant, observer, trials=200, steps=50, seed=1).variance,
        lambda: observer.run(y),
    ]
    with ThreadPoolExecutor(4) as pool:
        futures = [[pool.submit(call) for _ in range(4)] for call in calls]
    for call, repeats in zip(calls, futures, strict=True):
        expected = call()
        for future in repeats:
            np.testing.assert_array_equal(future.result(), expected)


def written_signature(function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(parameters)).replace("'", '"')


@pytest.mark.parametrize("module", [of, of.linalg, of.geometry, of.plot], ids=lambda m: m.__name__)
def test_the_reference_has_every_public_name_and_each_function_its_signature(module):
    page = (ROOT / "docs" / "reference.md").read_text()
    names = getattr(module, "__all__", [name for name in dir(module) if not name.startswith("_")])
    assert names
    for name in names:
        value = getattr(module, name)
        if inspect.isfunction(value):
            assert f"`{name}{written_signature(value)}`" in page
        else:
            assert f"`{name}`" in page or f"`{name}(" in page
