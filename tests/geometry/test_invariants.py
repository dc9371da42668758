import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from obsfilt import geometry as geo
from support.assertions import assert_same_modes
from support.data import own_data, shared_path
from support.plants import planted
from support.plants.equations import random_system
from support.plants.matrices import dense, rotation
from support.plants.planted import disguise

seeds = st.integers(0, 2**32 - 1)
EXAMPLES = own_data("cevik")["examples"]
TRAPS = {trap["name"]: trap for trap in own_data("traps")}


def left_half(s):
    return s.real < 0


def span(vectors):
    return geo.image(np.transpose(vectors))


def test_subspaces_and_zeros_of_section_3_3():
    example = EXAMPLES["section_3_3"]
    A, Bu, Bd, C, Cz = (example["plant"][name] for name in ("A", "Bu", "Bd", "C", "Cz"))
    assert geo.max_controlled_invariant(A, Bu, geo.kernel(Cz)) == span(example["V_star"])
    assert geo.min_conditioned_invariant(A, C, geo.image(Bd)) == span(example["S_star"])
    assert geo.max_stabilizability(A, Bu, geo.kernel(Cz), left_half).dim == 0
    zeros = [complex(*zero) for zero in example["zeros_u_to_z"]]
    assert_same_modes(geo.invariant_zeros(A, Bu, Cz), zeros, 1e-12)


def test_dual_subspaces_of_section_4_2():
    example = EXAMPLES["section_4_2"]
    A, C, Bd = (np.transpose(example["plant"][name]) for name in ("A", "C", "Bd"))
    assert geo.max_controllability(A, C, geo.kernel(Bd)) == span(example["dual_R_star"])
    assert geo.max_stabilizability(A, C, geo.kernel(Bd), left_half) == span(example["dual_Vg_star"])


def test_infinite_zeros_are_not_reported_as_finite():
    assert geo.invariant_zeros(**TRAPS["zeros_motor_in_mixed_coordinates"]["args"]).shape == (0,)


def test_six_time_scales_are_all_observable():
    assert geo.unobservable(**TRAPS["unobservable_six_time_scales"]["args"]).dim == 0


STRUCTURES = {
    "relative degree 3": lambda rng, n: (planted.relative_degree(rng, n, 3), n - 3),
    "relative degree 10": lambda rng, n: (planted.relative_degree(rng, n, 10), n - 10),
    "hidden from 5 outputs": lambda rng, n: (planted.hidden_quarter(rng, n, 0, 5), n // 4),
    "hidden from 1 output": lambda rng, n: (planted.hidden_quarter(rng, n, 0, 1), n // 4),
    "2 inputs, 3 outputs": lambda rng, n: (planted.hidden_quarter(rng, n, 2, 3), n // 4),
}


@pytest.mark.parametrize("n", [20, 50, 100, 200])
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("decades", [0, 4])
def test_planted_structure_is_found(structure, n, decades):
    rng = np.random.default_rng(n)
    system, dim = STRUCTURES[structure](rng, n)
    A, B, C, T = disguise(rng, *system, decades)
    V = geo.max_controlled_invariant(A, B, geo.kernel(C))
    assert V.dim == dim
    assert geo.image(T[:, n - dim :]) == V


@pytest.mark.parametrize("n", [20, 60])
def test_free_poles_and_zeros_behind_a_long_staircase(n):
    """Neither left nor right invertible: one input stays inside the hidden quarter."""
    rng = np.random.default_rng(n)
    A, B, C = planted.hidden_quarter(rng, n, 1, 2)
    free = n // 8
    A[: n - free, n - free :] = 0
    B = np.hstack([B, rng.standard_normal((n, 1)) * (np.arange(n) >= n - free)[:, None]])
    A, B, C, _ = disguise(rng, A, B @ rotation(rng, 2), C, 4)
    assert geo.max_controlled_invariant(A, B, geo.kernel(C)).dim == n // 4
    assert geo.max_controllability(A, B, geo.kernel(C)).dim == free
    assert len(geo.invariant_zeros(A, B, C)) == n // 4 - free


@pytest.mark.parametrize("n", [40, 120])
@pytest.mark.parametrize("inputs", [0, 2])
@pytest.mark.parametrize("mode", [0.1, -1.0, 3.0])
@pytest.mark.parametrize(("visibility", "count"), [(0, 1), (1e-13, 1), (1e-3, 0)])
def test_one_faint_zero_of_a_large_tall_system(n, inputs, mode, visibility, count):
    rng = np.random.default_rng(n)
    A, B, C = random_system(rng, n, inputs, inputs + 2)
    A[:, 0], C[:, 0] = mode * np.eye(n)[0], visibility * C[:, 0]
    Q = rotation(rng, n)
    zeros = geo.invariant_zeros(Q @ A @ Q.T, Q @ B, C @ Q.T)
    np.testing.assert_allclose(zeros, [mode] * count, rtol=1e-8)


@pytest.mark.parametrize("mode", [0.1, 3.0])
def test_a_mode_of_a_large_system_that_repeats_more_often_than_there_are_outputs(mode):
    rng = np.random.default_rng(0)
    A, B, C = random_system(rng, 90, 0, 2)
    A[:, :3], Q = mode * np.eye(90, 3), rotation(rng, 90)
    np.testing.assert_allclose(geo.invariant_zeros(Q @ A @ Q.T, B, C), [mode], rtol=1e-8)


def test_a_jordan_chain_that_is_half_hidden():
    rng = np.random.default_rng(0)
    A = scipy.linalg.block_diag(dense(rng, 60), np.eye(4, k=1) - 3 * np.eye(4))
    C = np.hstack([rng.standard_normal((1, 60)), [[0, 0, 1, 1]]])
    A, _, C, _ = disguise(rng, A, A, C)
    assert geo.unobservable(A, C).dim == 2


def test_twin_subsystems_hide_their_difference():
    rng = np.random.default_rng(0)
    twin = np.diag(-np.geomspace(1, 100, 30))
    A = scipy.linalg.block_diag(twin, twin)
    A, _, C, _ = disguise(rng, A, A, np.ones((1, 60)))
    assert geo.unobservable(A, C).dim == 30


@pytest.mark.parametrize("n", [20, 300])
def test_a_cascade_seen_at_its_end_is_observable(n):
    assert geo.unobservable(np.eye(n, k=1) - np.diag(np.arange(1, n + 1)), np.eye(1, n)).dim == 0


def test_a_stiff_triangular_plant_is_observable():
    A = np.diag([-1, -2.5, -4.5, -7, -1e6]) + np.eye(5, k=1)
    assert geo.unobservable(A, np.ones(5)).dim == 0


def test_rounding_in_place_of_zeros_hides_nothing_and_reveals_nothing():
    rng = np.random.default_rng(0)
    A, C = np.diag([-1.0, -2, -3, 0]) + np.eye(4, k=-1), np.array([[0, 1.0, 0, 0]])
    Q = rotation(rng, 4)
    assert geo.unobservable(Q.T @ (Q @ A @ Q.T) @ Q, C @ Q.T @ Q) == geo.image(np.eye(4)[:, 2:])


def test_integrators_on_a_floor_of_rounding_gain_no_zeros():
    rng = np.random.default_rng(0)
    A, axes = (np.eye(3, k=k) + 1e-16 * rng.standard_normal((3, 3)) for k in (1, 0))
    assert geo.invariant_zeros(A, axes[:, 2], axes[0]).size == 0
    assert geo.unobservable(A, axes[2]).dim == 2


def test_extreme_units_are_not_taken_for_a_floor_of_rounding():
    for A in ([[1, 1e16], [1e-16, 2]], [[1, 1e16], [0, 2]], [[0, 1], [-1e18, -1e3]]):
        assert geo.unobservable(A, [1, 0]).dim == 0
    assert geo.unobservable([[1, 1e16], [1e-16, 2]], [0, 1]).dim == 0


@settings(max_examples=100)
@given(seeds)
def test_v_star_matches_exact_arithmetic_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, B, C = planted.integer_system(rng)
    expected = planted.exact_output_nulling(A, B, C)
    x, u, y = (10 ** rng.uniform(-5, 5, size) for size in (len(A), B.shape[1], len(C)))
    rate = 10 ** rng.uniform(-6, 6)
    V = geo.max_controlled_invariant(
        rate * x[:, None] * A / x, x[:, None] * B * u, geo.kernel(y[:, None] * C / x)
    )
    assert geo.image(x[:, None] * expected) == V


@settings(max_examples=60)
@given(seeds, st.booleans())
def test_duality_and_theorem_4_3_1(seed, hidden):
    rng = np.random.default_rng(seed)
    A, B, C = planted.integer_system(rng)
    dual = planted.exact_output_nulling(A.T, C.T, B.T)
    T = np.eye(len(A))
    if hidden and A.any():
        A, B, C, T = disguise(rng, A, B, C, 3)
    V = geo.max_controlled_invariant(A, B, geo.kernel(C))
    S = geo.min_conditioned_invariant(A, C, geo.image(B))
    R = geo.max_controllability(A, B, geo.kernel(C))
    assert S.complement() == geo.image(np.linalg.solve(T.T, dual))
    assert R == V & S
    assert R <= geo.max_stabilizability(A, B, geo.kernel(C), left_half) <= V
    assert geo.max_controlled_invariant(A, B, V) == V
    assert len(geo.invariant_zeros(A, B, C)) == V.dim - R.dim
    assert geo.reachable(A, B) >= S


@pytest.mark.parametrize("multiplicity", [1, 2, 3, 4, 5])
@pytest.mark.parametrize(("edge", "region"), [(0, left_half), (1, lambda z: abs(z) < 1)])
def test_zeros_on_the_edge_are_outside_the_region(multiplicity, edge, region):
    zeros = [edge] * multiplicity + [-0.5]
    A, B, C, _ = scipy.signal.zpk2ss(zeros, np.linspace(-0.9, 0.3, len(zeros) + 1), 1)
    for seed in range(5):
        a, b, c, _ = disguise(np.random.default_rng(seed), A, B, C)
        assert geo.max_stabilizability(a, b, geo.kernel(c), region).dim == 1


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (1, 3), (3, 1)])
def test_zeros_shared_by_all_channels_of_any_shape(inputs, outputs):
    rng = np.random.default_rng(1)
    zeros = [-3, 2, 1 + 1j, 1 - 1j]
    a, b, c, d = scipy.signal.zpk2ss(zeros, [-1, -2, -4, -5], 1)
    wide = max(inputs, outputs)
    behind = np.zeros((0, 0)) if wide == 1 else dense(rng, 5)
    into, out = rng.standard_normal((len(behind), 1)), rng.standard_normal((wide, len(behind)))
    through = rng.standard_normal((wide, 1))
    A = np.block([[a, np.zeros((4, len(behind)))], [into @ c, behind]])
    B, C, D = np.vstack([b, into @ d]), np.hstack([through @ c, out]), through @ d
    A, B, C, _ = disguise(rng, A, B, C, 4)
    system = (A, B, C, D) if inputs == 1 else (A.T, C.T, B.T, D.T)
    assert_same_modes(geo.invariant_zeros(*system), zeros, 1e-8)


def test_a_faint_feedthrough_costs_the_small_zeros_no_digits():
    rng = np.random.default_rng(2)
    A, B, C = dense(rng, 6), rng.standard_normal((6, 1)), rng.standard_normal((1, 6))
    pencil = np.block([[A, B], [C, np.array([[1e-8]])]])
    expected = scipy.linalg.eigvals(pencil, np.diag([1] * 6 + [0]))
    zeros = geo.invariant_zeros(A, B, C, 1e-8)
    assert len(zeros) == 6
    assert_same_modes(zeros[np.abs(zeros) < 1e4], expected[np.abs(expected) < 1e4], 1e-11)


@pytest.mark.parametrize("rate", [1e-4, 1, 1e4])
def test_zeros_of_a_companion_form_in_any_unit_of_time(rate):
    zeros = rate * np.array([-0.5, 3, -7])
    system = scipy.signal.zpk2ss([], rate * -np.arange(1.0, 9), 1)
    C = np.concatenate([np.zeros(4), np.poly(zeros)])
    assert_same_modes(geo.invariant_zeros(*system[:2], C), zeros, 1e-9 * rate)


def test_a_source_with_long_tails_does_not_spoil_the_zeros():
    n = 60
    A = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    B = np.exp(-((np.arange(n) / 10) ** 2))[:, None]
    expected = np.linalg.eigvals(A - B @ np.eye(1, n))
    assert_same_modes(geo.invariant_zeros(A, B, np.eye(1, n), 1), expected, 1e-10)


@pytest.mark.parametrize("name", ["cd_player", "iss", "distillation_11", "b767_flutter"])
def test_zeros_of_published_plants_make_the_pencil_singular(name):
    with np.load(shared_path("plants", f"{name}.npz")) as file:
        data = dict(file)
    A, B, C, D = (data[key] for key in "ABCD")
    zeros = geo.invariant_zeros(A, B, C, D)
    mass = scipy.linalg.block_diag(np.eye(len(A)), 0 * D)
    top, bottom = scipy.linalg.eigvals(np.block([[A, B], [C, D]]), mass, homogeneous_eigvals=True)
    order = np.argsort(-np.abs(bottom) / np.hypot(np.abs(top), np.abs(bottom)))[: len(zeros)]
    assert len(zeros) >= len(A) - 2 * len(C)
    assert_same_modes(zeros, top[order] / bottom[order], 1e-6 * np.abs(zeros).max())


def test_systems_without_states_inputs_or_outputs():
    assert geo.invariant_zeros(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 1).size == 0
    assert geo.invariant_zeros(2, np.zeros((1, 0)), np.zeros((0, 1))) == [2]
    assert geo.reachable(np.zeros((2, 2)), [1, 0]) == geo.image([1, 0])
    assert geo.unobservable(np.eye(2), np.zeros((0, 2))).dim == 2


def test_refusals():
    with pytest.raises(of.InputError, match="A must be square"):
        geo.reachable(np.ones((2, 3)), np.ones((2, 1)))
    with pytest.raises(of.InputError, match="D must have 1 row"):
        geo.invariant_zeros(np.eye(2), [1, 0], [0, 1], np.ones((2, 1)))
    with pytest.raises(of.InputError, match="within must be a Subspace"):
        geo.max_controllability(np.eye(2), [1, 0], np.eye(2))
    with pytest.raises(of.InputError, match=r"containing is a subspace of R\^3"):
        geo.min_conditioned_invariant(np.eye(2), [1, 0], geo.image([1, 0, 0]))
    for region in (None, "stable", lambda s: s < 0):
        with pytest.raises(of.InputError, match="region must"):
            geo.max_stabilizability(np.eye(2), [1, 0], geo.kernel([1, 0]), region)
