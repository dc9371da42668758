"""`decompose` and `singular_observer`."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from support.coordinates import changed, hidden, in_other_units
from support.data import own_data
from support.frequency import error_response, norms_on_grid
from support.plants import structures
from support.plants.singular import with_exact_chain

PAPER = own_data("takahashi")
PLANT = of.Plant(**PAPER["plant"])
six_decimals = partial(pytest.approx, abs=1e-6)


def test_the_papers_plant_splits_as_printed():
    expected, form = PAPER["expected"]["decompose"], of.decompose(PLANT)
    assert form.kernel.C.shape == (expected["kernel_outputs"], expected["kernel_order"])
    assert (form.exact.dim, form.delay) == (expected["exact_dim"], expected["delay"])
    assert form.exact == of.geometry.image(np.eye(7)[:, expected["exact_states"]])

    printed = of.Plant(**PAPER["kernel"])
    for name in ("A", "Bw", "Cz"):
        assert np.allclose(getattr(form.kernel, name), getattr(printed, name), rtol=0, atol=1e-12)
    outputs = (np.hstack([kernel.C, kernel.Dw]).T for kernel in (form.kernel, printed))
    assert scipy.linalg.subspace_angles(*outputs).max() < 1e-12


@pytest.mark.parametrize("method", ["auto", "lmi"])
def test_the_papers_observers(method):
    expected = PAPER["expected"]["singular_observer"]
    observer = partial(of.singular_observer, PLANT, method=method)
    h2, hinf = observer(), observer("hinf")
    mixed = observer("mixed", gamma=expected["mixed"]["gamma"])
    assert h2.delay == hinf.delay == mixed.delay == expected["delay"]
    assert h2.certificate.h2 == six_decimals(expected["least_h2"])
    assert hinf.gamma == pytest.approx(expected["least_hinf"], rel=1e-4)
    assert hinf.certificate.hinf == pytest.approx(expected["least_hinf"], rel=1e-4)
    norms = expected["mixed"]["h2"], expected["mixed"]["hinf"]
    assert norms_on_grid(PLANT, mixed) == six_decimals(norms)
    assert round(mixed.bound, 4) == PAPER["printed"]["trace_J"]


def test_the_exact_signals_follow_equation_51():
    plant = changed(PLANT, Cz=np.eye(6, 7, 2), Dzd=np.eye(6, 1, -5), Dzu=None, Dzw=None)
    observer = of.singular_observer(plant)
    assert observer.delay == 1
    assert observer.certificate.h2 < 1e-13
    formula = np.hstack([observer.Dy[:, 1:], observer.C @ observer.By[:, 1:]])
    assert np.allclose(formula, PAPER["eq51_repaired"]["matrix"], rtol=0, atol=5e-5)


def test_the_papers_simulation():
    plant = changed(PLANT, Cz=None, Dzd=None, Dzu=None, Dzw=None)
    observer = of.singular_observer(plant)
    d = 10 * np.sin(np.pi * np.arange(60) / 10 + 1.23)
    runs = [of.simulate(plant, 60, d=d, x0=PAPER["printed"]["x0"], seed=0)]
    runs.append(of.simulate(plant, 60, seed=0))
    disturbed, calm = (observer.run(run.y) - run.z[:-1] for run in runs)
    assert np.abs(disturbed[:, 2:]).max() < 1e-11
    assert np.abs(disturbed - calm)[0].max() > 1
    assert np.abs(disturbed - calm)[45:].max() < 1e-9


def test_output_injection_finds_an_exact_state():
    case = PAPER["small_cases"][3]
    plant = of.Plant(**case["plant"])
    form, observer = of.decompose(plant), of.singular_observer(plant)
    assert (form.kernel, form.exact.dim, form.delay) == (None, 2, 1)
    assert observer.delay == case["delay"]
    assert observer.certificate.h2 == pytest.approx(case["h2"], abs=1e-14)


FAMILIES = (
    with_exact_chain,
    structures.regular,
    structures.exact_sensors,
    structures.repeated_sensors,
    structures.exact_states,
    structures.input_with_zeros,
    structures.estimated_input,
    structures.hidden_unstable_mode,
)


def verdict(plant):
    try:
        form, observer = of.decompose(plant), of.singular_observer(plant)
    except of.InfeasibleError as error:
        return str(error)[:20], 0.0
    return (form.exact.dim, form.delay, observer.delay), observer.certificate.h2


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_units_and_coordinates_change_no_verdict(family, seed):
    rng = np.random.default_rng(seed)
    plant = family(rng)
    structure, h2 = verdict(plant)
    other = hidden(plant, rng) if seed % 2 else in_other_units(plant, rng, 6)
    assert verdict(other) == (structure, pytest.approx(h2, rel=1e-6, abs=1e-9))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_size_of_one_noise_changes_no_structure(scale):
    sizes = [1, scale, 1, 1]
    form = of.decompose(changed(PLANT, Bw=PLANT.Bw * sizes, Dw=PLANT.Dw * sizes))
    assert (form.exact, form.delay) == (of.decompose(PLANT).exact, 1)


@pytest.mark.parametrize("seed", range(10))
def test_the_exact_functionals_are_those_that_a_window_of_y_determines(seed):
    plant = with_exact_chain(np.random.default_rng(seed))
    form = of.decompose(plant)

    def determined(advances):
        powers = [np.linalg.matrix_power(plant.A, k) for k in range(advances + 1)]
        B, D = np.hstack([plant.Bd, plant.Bw]), np.hstack([plant.Dd, plant.Dw])
        markov = [D] + [plant.C @ power @ B for power in powers]
        lags = range(advances + 1)
        disturbances = np.block([[markov[i - j] * (j <= i) for j in lags] for i in lags])
        clean = scipy.linalg.null_space(disturbances.T, rcond=1e-10).T
        return scipy.linalg.orth((clean @ np.vstack([plant.C @ P for P in powers])).T, rcond=1e-9)

    assert form.exact == of.geometry.image(determined(form.delay))
    assert determined(form.delay + 2).shape[1] == form.exact.dim
    assert form.delay == 0 or determined(form.delay - 1).shape[1] < form.exact.dim


@pytest.mark.parametrize("seed", range(10))
def test_the_observer_is_unbiased_and_as_good_as_its_kernel(seed):
    rng = np.random.default_rng(seed)
    plant = with_exact_chain(rng)
    observer = of.singular_observer(plant)
    for signal in "ud":
        assert np.abs(error_response(plant, observer, [1.3j, -2], signal)).max() < 1e-9
    on_kernel = of.design(of.decompose(plant).kernel, feedthrough=False).certificate.h2
    assert norms_on_grid(plant, observer)[0] == pytest.approx(on_kernel, rel=1e-7)
    assert of.design(plant, delay=observer.delay).certificate.h2 <= on_kernel * (1 + 1e-9)

    x0, u, d = (rng.standard_normal(shape) for shape in (len(plant.A), (8, 1), (8, 1)))
    run = of.simulate(changed(plant, Bw=None, Dw=None, Dzw=None), 8, u=u, d=d, x0=x0)
    assert np.allclose(observer.run(run.y, u, x0=x0), run.z[: 8 - observer.delay], atol=1e-9)


def test_a_regular_plant_is_its_own_kernel():
    plant = structures.regular(np.random.default_rng(0))
    form = of.decompose(plant)
    assert (form.exact.dim, form.delay) == (0, 0)
    assert np.allclose(form.kernel.A, plant.A)
    predictor = of.design(plant, feedthrough=False).certificate.h2
    assert of.singular_observer(plant).certificate.h2 == pytest.approx(predictor)


def test_hidden_modes_behind_a_long_chain_are_not_taken_for_exact():
    rng = np.random.default_rng(0)
    A = scipy.linalg.block_diag(0.5 * np.roll(np.eye(24), 1, axis=0), np.diag([0.8, 0.9]))
    form = of.decompose(hidden(of.Plant(A, np.eye(1, 26), dt=1), rng, 1.0))
    assert (form.exact.dim, form.delay, len(form.kernel.A)) == (24, 23, 2)


def test_an_invertible_e_is_solved():
    E = np.eye(7) + np.eye(7, k=1)
    plant = changed(PLANT, E=E, A=E @ PLANT.A, Bw=E @ PLANT.Bw, Bd=E @ PLANT.Bd)
    assert of.decompose(plant).exact == of.decompose(PLANT).exact
    assert of.singular_observer(plant).certificate.h2 == six_decimals(0.434781)


def test_a_continuous_plant_has_an_observer_unless_it_needs_derivatives():
    A, C = [[0, 1], [-1, -1]], [[1, 0]]
    observer = of.singular_observer(of.Plant(A, C, dt=0, Bw=np.eye(2)))
    assert (observer.order, observer.certificate.h2**2) == (1, pytest.approx(np.sqrt(2) - 1))
    with pytest.raises(of.InfeasibleError, match="derivative"):
        of.singular_observer(of.Plant(A, C, dt=0, Bw=[0, 1]))


@pytest.mark.parametrize("call", [of.decompose, of.singular_observer])
def test_plants_that_only_design_takes_are_refused(call):
    with pytest.raises(of.InfeasibleError, match=r"matching condition.*design"):
        call(of.Plant(**PAPER["small_cases"][1]["plant"]))
    with pytest.raises(of.InputError, match=r"invertible E.*design"):
        call(of.Plant(**PAPER["small_cases"][4]["plant"]))
    with pytest.raises(of.InputError, match="plant must be of type Plant"):
        call(PAPER["plant"])


def test_an_undetectable_mode_is_an_error_only_if_z_sees_it():
    plant = partial(of.Plant, np.diag([0.5, 1.5]), [[1, 0]], dt=1, Bw=np.eye(2, 3), Dw=[0, 0, 1])
    assert of.singular_observer(plant(Cz=[1, 0])).order == 1
    with pytest.raises(of.InfeasibleError, match=r"the mode at 1\.5"):
        of.singular_observer(plant())


def test_bad_options_are_refused():
    with pytest.raises(of.InputError, match="needs gamma"):
        of.singular_observer(PLANT, "mixed")
    with pytest.raises(of.InfeasibleError, match=r"least level is 0\.5619"):
        of.singular_observer(PLANT, "hinf", gamma=0.5)


def test_a_decomposition_pickles_and_prints():
    form = pickle.loads(pickle.dumps(of.decompose(PLANT)))
    assert repr(form) == "<Decomposition; exact states: 5, delay 1; kernel of order 2, outputs: 2>"
