"""`least_order=True`, on plants whose least order is known."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from support.assertions import assert_same_modes
from support.coordinates import changed, hidden, in_other_units
from support.data import own_data
from support.plants import planted
from support.plants.matrices import dense


def small(plant, **options):
    observer = of.unknown_input_observer(plant, least_order=True, **options)
    assert observer.certificate.stable or options.get("known_start")
    T, unknowns = observer.initial_map, plant.Bd.shape[1]
    known = np.block([[T, np.zeros((len(T), unknowns))], [plant.C, plant.Dd]])
    gains = np.block([[observer.A, observer.By], [observer.C, observer.Dy]])
    wanted = np.block([[T @ plant.A, T @ plant.Bd], [plant.Cz, plant.Dzd]])
    terms = (np.abs(gains) @ np.abs(known)).max(initial=1)
    np.testing.assert_allclose(gains @ known, wanted, rtol=0, atol=1e-10 * terms)
    assert observer.certificate.leak < 1e-8
    return observer


def generic(seed, n, sensors, targets, dt=0, unknowns=0):
    rng = np.random.default_rng(seed)
    C, Cz, Bu, Bd = map(rng.standard_normal, [(sensors, n), (targets, n), (n, 1), (n, unknowns)])
    return of.Plant(dense(rng, n), C, dt=dt, Cz=Cz, Bu=Bu, Bd=Bd)


@pytest.mark.parametrize("dt", [0, 1])
def test_what_is_measured_needs_no_state(dt):
    plant = generic(0, 60, 3, 0, dt, unknowns=1)
    observer = small(changed(plant, Cz=plant.C, Dzu=None, Dzw=None, Dzd=None))
    assert observer.order == 0
    np.testing.assert_allclose(observer.Dy, np.eye(3), atol=1e-10)


@pytest.mark.parametrize(("dt", "unknowns"), [(0, 0), (1, 0), (0, 1), (1, 2)])
def test_the_whole_state_needs_one_state_for_each_that_is_not_measured(dt, unknowns):
    assert small(generic(1, 8, 4, 8, dt, unknowns)).order == 4


def test_section_4_2_needs_two_states():
    plant = of.Plant(**own_data("cevik")["examples"]["section_4_2"]["plant"])
    assert small(plant).order == 2
    assert_same_modes(small(plant, poles=[-5]).certificate.poles, [-1, -5], 1e-9)
    assert small(plant, poles=[-2, -3]).order == 3
    with pytest.raises(of.InputError, match="take 1 or 2"):
        small(plant, poles=[-2, -3, -4])


@pytest.mark.parametrize(("n", "sensors"), [(4, 2), (9, 3), (8, 2), (20, 5)])
@pytest.mark.parametrize("dt", [0, 1])
def test_one_functional_with_free_poles_needs_the_observability_index_less_one(n, sensors, dt):
    plant, order = generic(n, n, sensors, 1, dt), n // sensors - 1
    poles = np.linspace(-0.8, -0.2, order) + 0j
    poles[: order // 2 * 2][:2] = [-0.5 + 0.3j, -0.5 - 0.3j][: order // 2 * 2]
    assert_same_modes(small(plant, poles=poles).certificate.poles, poles, 1e-6)
    assert small(plant).order <= order
    fast = small(plant, region=lambda s: abs(s + 0.5) < 0.3)
    assert fast.order <= order
    assert (np.abs(fast.certificate.poles + 0.5) < 0.3).all()


def planted_observer(rng, order, n, sensors, targets, dt):
    """The first states are a stable filter of y, and z is made of them and of y.

    With many states, the rows z A^j and C A^j are otherwise independent, so no fewer will do.
    """
    A, C, N = dense(rng, n), rng.standard_normal((sensors, n)), dense(rng, order)
    N = N / (1.2 * np.abs(np.linalg.eigvals(N)).max()) - (0 if dt else np.eye(order))
    A[:order] = N @ np.eye(order, n) + rng.standard_normal((order, sensors)) @ C
    Cz = rng.standard_normal((targets, order + sensors)) @ np.vstack([np.eye(order, n), C])
    return of.Plant(A, C, dt=dt, Cz=Cz, Bu=rng.standard_normal((n, 1)))


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1), st.integers(1, 4), st.integers(1, 3), st.sampled_from([0, 1]))
def test_a_planted_observer_is_found_in_any_coordinates(seed, order, targets, dt):
    rng = np.random.default_rng(seed)
    plant = planted_observer(rng, order, 16, 2, targets, dt)
    assert small(in_other_units(hidden(plant, rng), rng, 2)).order == order


def test_an_unstable_least_observer_gives_way_to_a_longer_one():
    """z' = z + y is the only equation of order 1 for z."""
    A = [[1, 1, 0], [1, 0, 1], [0, 0, 0]]
    assert small(of.Plant(A, [0, 1, 0], dt=0, Cz=[1, 0, 0])).order == 2
    assert small(of.Plant(np.subtract(A, 2 * np.eye(3)), [0, 1, 0], dt=0, Cz=[1, 0, 0])).order == 1


def test_a_stable_plant_without_inputs_gets_no_mere_approximation():
    """The rows z A^j and C A^j are independent, so 40 states and 2 sensors need 13 or more."""
    plant = generic(0, 40, 2, 1)
    assert (
        small(changed(plant, A=plant.A - 1.5 * np.eye(40), Bu=None, Du=None, Dzu=None)).order > 12
    )


def test_only_the_zeros_that_z_sees_become_poles():
    plant = planted.plant_with_zeros(np.random.default_rng(3), [-1, -2, 3], dt=0, free=1)
    for state, options, zero in ((2, {}, -1), (4, {"known_start": True}, 3)):
        one = changed(plant, Cz=np.eye(5)[state], Dzu=None, Dzd=None, Dzw=None)
        assert_same_modes(small(one, **options).certificate.poles, [zero], 1e-9)


def test_an_uncoupled_part_costs_nothing_even_without_feedthrough():
    axis = [[0, 1], [0, 0]]
    A, C = scipy.linalg.block_diag(axis, axis, axis), np.eye(6)[::2]
    plant = of.Plant(A, C, dt=0, Cz=np.eye(6)[1]).discretize(1e-3)
    assert small(plant).order == 1
    strict = small(plant, feedthrough=False)
    assert (strict.order, strict.Dy.any()) == (2, False)


@settings(max_examples=40)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 1]), st.booleans())
def test_it_changes_no_verdict_and_never_adds_a_state(seed, dt, feedthrough):
    plant = planted.integer_plant(np.random.default_rng(seed), dt)
    try:
        full = of.unknown_input_observer(plant, feedthrough=feedthrough)
    except of.InfeasibleError:
        with pytest.raises(of.InfeasibleError):
            small(plant, feedthrough=feedthrough)
    else:
        assert small(plant, feedthrough=feedthrough).order <= full.order
