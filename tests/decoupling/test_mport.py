import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import matrix_power, matrix_rank
from numpy.testing import assert_allclose

import obsfilt as of
from support.data import own_data
from support.decoupling import assert_decouples
from support.plants.loops import integer_port

EXAMPLES = own_data("cevik")["examples"]
DECOUPLING, OBSERVING = EXAMPLES["section_5_2"], EXAMPLES["section_5_3"]
FEEDBACKS = ("state", "static", "dynamic")


def u_to_z(port, H):
    plant = port.plant(H)
    points = (0.3 + 1j, -2 + 0.7j, 5j)
    return np.array([plant.Cz @ np.linalg.solve(s * plant.E - plant.A, plant.Bu) for s in points])


def is_observable(plant, known_start):
    """By the rank of the map from x(0) and a record of d to a record of y."""
    n = len(plant.A)
    if matrix_rank(plant.C @ plant.Bd, tol=1e-9) < matrix_rank(plant.Bd, tol=1e-9):
        return False
    powers = [plant.C @ matrix_power(plant.A, k) for k in range(n + 1)]
    forced = sum(np.kron(np.eye(n + 1, k=-1 - k), powers[k] @ plant.Bd) for k in range(n))
    whole = np.hstack([np.vstack(powers), forced])
    return known_start or matrix_rank(whole, tol=1e-9) == n + matrix_rank(forced, tol=1e-9)


def assert_can_be_decoupled(plant, feedback):
    assert_decouples(plant, of.decouple(plant, feedback, stable=False), stable=False)


def attempt(method, *arguments, **options):
    try:
        return method(*arguments, **options)
    except of.InfeasibleError:
        return None


def test_the_family_of_section_5_2():
    port = pickle.loads(pickle.dumps(of.MPort(**DECOUPLING["mport"])))
    family = pickle.loads(pickle.dumps(port.equivalent_dynamics(DECOUPLING["H"])))
    assert family.dim == DECOUPLING["family_dimension"]
    assert_allclose(family.at(0), DECOUPLING["H"], atol=1e-14)
    for theta in (-0.4, [0.3], [[7.0]]):
        H = family.at(theta)
        a = H[0, 1]
        assert abs(a - 1) > 0.01
        assert_allclose(H, [[2 - a, a, -1], [(1 - a) / a, 1, 0], [0, 0, 1]], atol=1e-12)
    assert "dim=1" in repr(family)
    assert "order 3" in repr(port)


@pytest.mark.parametrize("feedback", FEEDBACKS)
def test_the_only_dynamics_that_decouple_section_5_2(feedback):
    port, given_H = of.MPort(**DECOUPLING["mport"]), DECOUPLING["H"]
    assert attempt(of.decouple, port.plant(given_H), feedback, stable=False) is None
    H = port.dynamics_for_decoupling(given_H, feedback=feedback)
    assert_allclose(H, DECOUPLING["only_H_for_decoupling"], atol=1e-12)
    plant = port.plant(H)
    for name, matrix in DECOUPLING["plant"].items():
        assert_allclose(getattr(plant, name), matrix, atol=1e-12)
    closed = of.decouple(plant, "static", stable=False).closed_loop(plant)
    assert_allclose(np.poly(closed.A), DECOUPLING["closed_loop_polynomial"], atol=1e-10)
    other = of.MPort(**DECOUPLING["mport"] | {"E1": DECOUPLING["E1_with_no_such_H"]})
    with pytest.raises(of.InfeasibleError, match="no member of equivalent_dynamics"):
        other.dynamics_for_decoupling(given_H, feedback=feedback)


@pytest.mark.parametrize("choice", OBSERVING["choices"])
def test_the_choices_of_section_5_3(choice):
    port = of.MPort(**OBSERVING["mport"])
    same = np.allclose(u_to_z(port, choice["H"]), u_to_z(port, OBSERVING["H"]))
    assert same == choice["same_transfer_function"]
    for known_start, key in ((True, "known_start_observable"), (False, "observable")):
        assert is_observable(port.plant(choice["H"]), known_start) == choice[key]
        H = attempt(port.dynamics_for_observability, choice["H"], known_start=known_start)
        assert (H is not None and np.allclose(H, choice["H"])) == choice[key]


@given(st.integers(0, 1000))
def test_verdicts_of_chapter_5_in_any_units(seed):
    rng = np.random.default_rng(seed)
    w, v, u, d, y, z = (10 ** (bool(seed) * rng.uniform(-4, 4, (k, 1))) for k in (3, 3, 2, 1, 2, 2))
    F1, F2, E1, C, D = map(np.array, OBSERVING["mport"].values())
    plain = of.MPort(F1, F2, E1, C, D)
    port = of.MPort(w * F1 * v.T, w * F2 * u.T, w * E1 * d.T, y * C * v.T, z * D * v.T)
    given_H = OBSERVING["H"] / v / w.T
    for key, exists in OBSERVING["dynamics_for_observability"].items():
        start, known_start = given_H if "keeping" in key else None, "known_start" in key
        H = attempt(port.dynamics_for_observability, start, known_start=known_start)
        assert (H is not None) == exists
        if exists:
            H = v * H * w.T
            assert is_observable(plain.plant(H / np.abs(H).max()), known_start)
    H = v * port.dynamics_for_decoupling(given_H) * w.T
    assert_allclose(H, DECOUPLING["only_H_for_decoupling"], atol=1e-9)
    H = v * port.dynamics_for_decoupling(feedback="static") * w.T
    assert_can_be_decoupled(plain.plant(H / np.abs(H).max()), "static")


@pytest.mark.parametrize(("n", "m", "q"), [(1, 1, 1), (4, 1, 2), (4, 4, 1), (3, 2, 3), (30, 3, 2)])
def test_the_family_keeps_the_transfer_function_and_has_full_dimension(n, m, q):
    rng = np.random.default_rng(n)
    F1, F2, D, H = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (q, n), (n, n)))
    port = of.MPort(F1, F2, None, D, D)
    family = port.equivalent_dynamics(H)
    assert family.dim == (n - m) * (n - q)
    members = [family.at(rng.standard_normal(family.dim) / n) for _ in range(min(family.dim, 6))]
    for member in members:
        assert_allclose(u_to_z(port, member), u_to_z(port, H), rtol=1e-8)
    assert not members or matrix_rank([(M - H).ravel() for M in members]) == len(members)


def test_the_family_of_a_degenerate_port_keeps_the_transfer_function():
    rng = np.random.default_rng(1)
    for port in (integer_port(rng) for _ in range(40)):
        H = rng.standard_normal(port.F1.shape)
        family = port.equivalent_dynamics(H)
        member = family.at(rng.standard_normal(family.dim) / 4)
        assert_allclose(u_to_z(port, member), u_to_z(port, H), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("feedback", FEEDBACKS)
@pytest.mark.parametrize("n", [4, 9, 40])
def test_a_generic_port_is_decoupled_with_its_transfer_function_kept(n, feedback):
    rng = np.random.default_rng(n)
    port = of.MPort(*(rng.standard_normal(s) for s in ((n, n), (n, 1), (n, 1), (1, n), (1, n))))
    given_H = np.eye(n) + rng.standard_normal((n, n)) / n
    H = port.dynamics_for_decoupling(given_H, feedback=feedback)
    assert_allclose(u_to_z(port, H), u_to_z(port, given_H), rtol=1e-7)
    assert_can_be_decoupled(port.plant(H), feedback)


@pytest.mark.parametrize("feedback", FEEDBACKS)
def test_a_free_choice_decouples_whenever_a_signed_permutation_does(feedback):
    rng, solved = np.random.default_rng(2), 0
    for port in (integer_port(rng) for _ in range(60)):
        H, n = attempt(port.dynamics_for_decoupling, feedback=feedback), len(port.F1)
        if H is not None:
            assert_can_be_decoupled(port.plant(H), feedback)
            solved += 1
            continue
        for order in itertools.permutations(range(n)):
            H = np.eye(n)[list(order)] * rng.choice([-1, 1], n)
            if not (port.D @ H @ port.E1).any():
                assert attempt(of.decouple, port.plant(H), feedback, stable=False) is None
    assert 10 < solved < 58


def test_the_generic_conditions_of_theorem_5_2_2_do_not_suffice():
    port = of.MPort(np.eye(4)[::-1], np.eye(4, 2), np.eye(4, 1), np.eye(1, 4), np.eye(2, 4, 2))
    with pytest.raises(of.InfeasibleError, match="fewer than rank E1 = 1"):
        port.dynamics_for_decoupling()


def test_each_kind_of_feedback_has_its_own_condition():
    def solvable(C):
        port = of.MPort(np.eye(3, k=-1), [0, 1, 0], [1, 0, 0], C, [0, 0, 1])
        return [attempt(port.dynamics_for_decoupling, feedback=f) is not None for f in FEEDBACKS]

    assert solvable([1, 0, 0]) == [True, True, True]
    assert solvable([0, 1, 0]) == [True, False, True]
    assert solvable([0, 0, 1]) == [True, False, False]


@pytest.mark.parametrize("known_start", [True, False])
def test_observability_is_possible_exactly_when_a_random_choice_has_it(known_start):
    rng, solved = np.random.default_rng(3), 0
    for port in (integer_port(rng) for _ in range(80)):
        H = attempt(port.dynamics_for_observability, known_start=known_start)
        random = port.plant(rng.standard_normal(port.F1.shape))
        assert (H is not None) == is_observable(random, known_start)
        assert H is None or is_observable(port.plant(H), known_start)
        solved += H is not None
    assert 5 < solved < 75


@pytest.mark.parametrize("observable", [False, True])
def test_controllability_follows_table_5_1_1(observable):
    rng, solved = np.random.default_rng(4), 0
    for port in (integer_port(rng) for _ in range(60)):
        pairs, n = [(port.F1, port.F2), (port.F1.T, port.C.T)][: 1 + observable], len(port.F1)
        possible = all(B.any() and matrix_rank(np.hstack([A, B])) == n for A, B in pairs)
        H = attempt(port.dynamics_for_controllability, observable=observable)
        assert (H is not None) == possible
        if possible:
            plant, solved = port.plant(H), solved + 1
            for A, B in [(plant.A, plant.Bu), (plant.A.T, plant.C.T)][: 1 + observable]:
                assert matrix_rank(np.hstack([matrix_power(A, k) @ B for k in range(n)])) == n
    assert 5 < solved < 55


def test_a_port_keeps_its_sampling_period():
    assert of.MPort(**DECOUPLING["mport"], dt=0.5).plant(np.eye(3)).dt == 0.5


def test_bad_input():
    port = of.MPort(**DECOUPLING["mport"])
    with pytest.raises(of.InputError, match="F2 is 2 by 2, but must have 3 rows"):
        of.MPort(**DECOUPLING["mport"] | {"F2": np.eye(2)})
    with pytest.raises(of.InputError, match="H must be invertible"):
        port.plant(np.ones((3, 3)))
    with pytest.raises(of.InputError, match="H must have 3 rows"):
        port.equivalent_dynamics(np.eye(2))
    with pytest.raises(of.InputError, match="feedback must be"):
        port.dynamics_for_decoupling(feedback="output")
    family = port.equivalent_dynamics(DECOUPLING["H"])
    with pytest.raises(of.InputError, match="theta must be a vector of length 1"):
        family.at([1, 2])
    # 1 / H[0, 1] is affine in theta, and M is singular at its root.
    with pytest.raises(of.InputError, match="singular"):
        family.at(0.1 / (1 - 1 / family.at(0.1)[0, 1]))
