import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import obsfilt as of
from support.data import own_data
from support.varying import in_coordinates, random_matrices, varying

EXAMPLE = {k: M for k, M in own_data("obrien")["cases"][1]["plant"].items() if k != "steps"}
seeds = st.integers(0, 2**32 - 1)


def test_full_order_reaches_the_published_level_and_that_of_design():
    plant = of.Plant(**EXAMPLE, dt=0.5)
    observer = of.reduced_order_filter(plant, np.eye(3))
    assert observer.dt == 0.5
    assert observer.gamma == pytest.approx(0.27379, rel=2e-4)
    assert observer.gamma == pytest.approx(of.design(plant, "hinf").gamma, rel=2e-4)


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_it_is_the_limit_of_the_recursion(order, objective):
    rng = np.random.default_rng(order)
    matrices, T = random_matrices(rng, 5, 3, 2, 7, 2), rng.standard_normal((order, 5))
    plant = of.Plant(**matrices, dt=1)
    gamma = 1.2 * of.reduced_order_filter(plant, T).gamma if objective == "hinf" else None
    steady = of.reduced_order_filter(plant, T, objective, gamma=gamma)
    limit = of.time_varying_filter(
        varying(matrices, 600), initial_weight=1e4, T=T, gamma=gamma or np.inf
    )
    assert steady.order == order
    np.testing.assert_array_equal(steady.initial_map, T)
    for name in ("A", "By", "Bu", "C", "Dy", "Du"):
        np.testing.assert_allclose(getattr(steady, name), getattr(limit, name)[-1], atol=1e-8)


def test_the_least_level_is_that_of_a_long_horizon():
    T = [[0, 1, 0], [1, 0, 0]]
    steady = of.reduced_order_filter(of.Plant(**EXAMPLE, dt=1), T)
    finite = of.time_varying_filter(varying(EXAMPLE, 5000), initial_weight=np.inf, T=T)
    assert steady.certificate.hinf == pytest.approx(finite.gamma, rel=1e-4)
    with pytest.raises(of.InfeasibleError, match="least"):
        of.reduced_order_filter(of.Plant(**EXAMPLE, dt=1), T, gamma=0.99 * finite.gamma)


def test_at_the_least_order_the_filter_is_unique():
    plant, T = of.Plant(**EXAMPLE, dt=1), np.array([[0.0, 1, 0]])
    expected = np.vstack([T @ plant.A, plant.Cz]) @ np.linalg.inv(np.vstack([T, plant.C]))
    for objective in ("h2", "hinf"):
        observer = of.reduced_order_filter(plant, T, objective)
        found = np.block([[observer.A, observer.By], [observer.C, observer.Dy]])
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_filter_of_order_zero():
    plant = of.Plant(2, [[1], [1]], Bw=[[1, 0]], Dw=np.eye(2), dt=1)
    observer = of.reduced_order_filter(plant, np.zeros((0, 1)))
    assert observer.certificate.hinf == pytest.approx(np.sqrt(0.5))


def test_a_repeated_sensor_changes_nothing():
    mix, T = np.array([[1, 0], [0, 1], [0.3, 0.7], [0, 0]]), [[0, 1, 0], [1, 0, 0]]
    more = EXAMPLE | {name: mix @ EXAMPLE[name] for name in ("C", "Dw")}
    norms = [
        of.reduced_order_filter(of.Plant(**m, dt=1), T, "h2").certificate.h2
        for m in (EXAMPLE, more)
    ]
    assert norms[0] == pytest.approx(norms[1])


@given(seeds)
def test_units_do_not_change_the_norm(seed):
    rng = np.random.default_rng(seed)
    matrices, T = random_matrices(rng, 4, 2, 2, 5), rng.standard_normal((3, 4))
    states, sensors, rows = (10.0 ** rng.integers(-6, 7, size) for size in (4, 2, 3))
    scaled = in_coordinates(matrices, np.diag(states))
    scaled |= {name: sensors[:, None] * scaled[name] for name in ("C", "Dw")}
    plain = of.reduced_order_filter(of.Plant(**matrices, dt=1), T, "h2")
    other = of.reduced_order_filter(of.Plant(**scaled, dt=1), rows[:, None] * T / states, "h2")
    assert other.certificate.h2 == pytest.approx(plain.certificate.h2, rel=1e-6)


def test_an_unstable_fixed_mode_is_named_though_the_plant_is_observable():
    plant = of.Plant([[0.5, 1], [0, 1.2]], [[1, 0]], Bw=np.eye(2, 3), Dw=[[0, 0, 1]], dt=1)
    with pytest.raises(of.InfeasibleError, match=r"the mode at 1\.2, where"):
        of.reduced_order_filter(plant, [[0, 1]])
    np.testing.assert_allclose(of.reduced_order_filter(plant, [[-1, 1]]).A, [[0.2]])


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"T": [[0, 0, 1]]}, of.InfeasibleError, "no unbiased filter"),
        ({"T": [[0, 1, 0], [0, 2, 0]]}, of.InputError, "2 rows but rank 1"),
        ({"T": np.eye(2)}, of.InputError, "T must have 3 columns"),
        ({"objective": "h3"}, of.InputError, "objective must be one of"),
        ({"plant": of.Plant(**EXAMPLE, dt=0)}, of.InputError, "discretize"),
        ({"plant": of.Plant(**EXAMPLE, Bd=[1, 0, 0], dt=1)}, of.InputError, "use design"),
        ({"plant": varying(EXAMPLE, 3)}, of.InputError, "must be of type Plant"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        of.reduced_order_filter(**{"plant": of.Plant(**EXAMPLE, dt=1), "T": np.eye(3)} | changes)


@pytest.mark.parametrize("objective", ["h2", "hinf"])
def test_an_exact_sensor_that_gives_away_the_noise_leaves_no_error(objective):
    """Both sensors, a step earlier, give x and w."""
    A, C = [[0, -0.25], [-0.25, 0.25]], [[-2, -2], [1, -1]]
    plant = of.Plant(A, C, dt=1, Bw=[[-2], [-1]], Dw=[[-1], [0]], Cz=[0, -1])
    observer = of.reduced_order_filter(plant, [[0, 2], [2, -1]], objective)
    assert observer.order == 2
    assert observer.certificate.h2 < 1e-9


@given(seeds, st.integers(0, 3), st.integers(1, 3))
def test_with_exact_sensors_full_order_is_as_good_as_design(seed, noises, exact):
    rng = np.random.default_rng(seed)
    A, Bw, C, Dw, Cz = (
        rng.standard_normal(shape) for shape in [(6, 6), (6, noises), (3, 6), (3, noises), (2, 6)]
    )
    Dw[:exact] = 0
    plant = of.Plant(A / 3, C, Bw=Bw, Dw=Dw, Cz=Cz, dt=1)
    best = of.design(plant).certificate.h2
    full = of.reduced_order_filter(plant, rng.standard_normal((6, 6)), "h2")
    assert full.certificate.h2 == pytest.approx(best, rel=1e-6, abs=1e-6)
