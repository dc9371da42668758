import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import obsfilt as of
from obsfilt._filtering.fitting.records import Records
from support.data import ROOT
from support.plants.structural import statsmodels_twin, structural

FLOW = np.loadtxt(ROOT / "examples" / "nile.csv", delimiter=",", skiprows=1)[:, 1]
# Durbin and Koopman's variances, and the standard errors from the Hessian.
NILE, NILE_ERRORS = np.array([1469.1, 15099]), np.array([1280, 3146])


def level(q, r):
    return of.Plant.from_covariances(1, 1, q, r, dt=1)


def values(found):
    return np.array(list(found.parameters.values()))


def errors(found):
    return np.array(list(found.standard_errors.values()))


def assert_is_maximum(found, likelihood, rtol=0.01):
    """Against the gradient and the Hessian of `likelihood`, from differences of its own."""
    top, steps = values(found), np.diag(0.02 * errors(found))
    assert found.converged
    assert found.log_likelihood == pytest.approx(likelihood(top), abs=1e-8)
    assert max(abs(likelihood(top + h) - likelihood(top - h)) for h in steps) < 0.04 * 0.02

    def mixed(h, k):
        return sum(a * b * likelihood(top + a * h + b * k) for a in (1, -1) for b in (1, -1)) / 4

    hessian = np.zeros_like(steps)
    for i, j in zip(*np.triu_indices(len(top)), strict=True):
        hessian[i, j] = hessian[j, i] = mixed(steps[i], steps[j])
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(-hessian))), 50, rtol=rtol)


@pytest.fixture
def core_only(monkeypatch):
    """The general search would hide a fault of the core's."""
    monkeypatch.delattr("obsfilt._filtering.fitting.fit.Ascent")


@pytest.fixture
def general_only(monkeypatch):
    monkeypatch.setattr(Records, "search_variances", lambda *_: None)


@pytest.fixture(params=["core_only", "general_only"])
def either_search(request):
    request.getfixturevalue(request.param)


@pytest.mark.parametrize("start", [(1, 1), (1e30, 1e-20)])
def test_the_nile_has_its_published_variances(either_search, start):
    found = of.fit(level(*start), FLOW)
    assert list(found.parameters) == ["Q[0, 0]", "R[0, 0]"]
    np.testing.assert_allclose(values(found), NILE, rtol=1e-3)
    np.testing.assert_allclose(errors(found), NILE_ERRORS, rtol=2e-3)
    np.testing.assert_allclose(np.square(found.plant.Bw + found.plant.Dw)[0], values(found))
    assert found.log_likelihood == of.kalman_filter(found.plant, FLOW).log_likelihood
    assert found.aic == 4 - 2 * found.log_likelihood
    assert (found.converged, found.at_zero, found.undetermined) == (True, (), ())


def test_a_fit_prints_as_a_table_and_can_be_pickled():
    found = of.fit(level, FLOW, start={"q": 1, "r": 1}, positive=["q", "r"])
    lines = str(pickle.loads(pickle.dumps(found))).splitlines()
    assert lines[0].split() == ["parameter", "estimate", "standard", "error"]
    assert [float(cell) for cell in lines[2].split()[1:]] == pytest.approx([15099, 3146], 1e-3)
    assert "log-likelihood -633.4646" in lines[3]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(-12, 12), st.integers(-12, 12), st.integers(-20, 20), st.integers(-20, 20))
def test_units_and_the_start_change_nothing(sensor, state, q, r):
    plant = of.Plant.from_covariances(1, 10.0 ** (sensor - state), 10.0**q, 10.0**r, dt=1)
    found = of.fit(plant, FLOW * 10.0**sensor)
    units = 100.0 ** np.array([state, sensor])
    np.testing.assert_allclose(values(found) / units, NILE, rtol=1e-3)
    np.testing.assert_allclose(errors(found) / units, NILE_ERRORS, rtol=2e-3)


@pytest.mark.parametrize(
    ("parts", "variances"),
    [
        ({"slope": True, "season": 4}, [0.1, 0, 0.05, 1]),
        ({"season": 12.5, "harmonics": 2}, [0.2, 1]),
    ],
)
def test_structural_models_are_at_a_maximum_of_statsmodels_likelihood(core_only, parts, variances):
    y = of.simulate(structural(**parts, variances=variances), 80, seed=3).y[:, 0].copy()
    y[30:34] = np.nan
    found, twin = of.fit(structural(**parts), y), statsmodels_twin(y, **parts)
    assert found.log_likelihood == pytest.approx(twin.loglike(np.roll(values(found), 1)), abs=1e-7)
    nearby = np.roll(values(found) + 0.05 * np.diag(errors(found)), 1, axis=1)
    assert all(found.log_likelihood > twin.loglike(point) for point in nearby)


@pytest.mark.parametrize(
    ("search", "P0"),
    [("core_only", None), ("core_only", np.diag([np.inf, 0, 1])), ("general_only", 2.0)],
)
def test_correlated_noise_with_inputs_gaps_and_many_records(request, search, P0):
    request.getfixturevalue(search)
    rng = np.random.default_rng(0)
    A = [[0.9, 0.2, 0], [-0.2, 0.8, 0.1], [0, 0, 1]]
    Bw, Dw = np.array([[1, 0, 0.5], [0.3, 0, 0], [0.2, 0, 0]]), np.array([[0.2, 1, 0], [0, 0.5, 1]])
    fixed = {"dt": 1, "Bu": [[1], [0], [0.1]], "Du": [[0], [2]]}

    def plant(variances):
        scales = np.sqrt(variances)
        return of.Plant(A, [[1, 0, 1], [0, 1, 0]], Bw=Bw * scales, Dw=Dw * scales, **fixed)

    u, x0 = rng.standard_normal((2, 60, 1)), rng.standard_normal((2, 3))
    y = np.array([of.simulate(plant([2, 1, 3]), 60, u=u[i], x0=x0[i], seed=i).y for i in (0, 1)])
    y[rng.random(y.shape) < 0.15] = np.nan
    found = of.fit(plant([1, 1, 1]), y, u, x0=x0, P0=P0)
    assert list(found.parameters) == ["w[0]", "w[1]", "w[2]"]
    assert_is_maximum(
        found, lambda t: of.kalman_filter(plant(t), y, u, x0=x0, P0=P0).log_likelihood.sum()
    )


def test_a_long_record_forgets_its_start(core_only):
    truth = structural(season=4, variances=[1, 1, 1])
    y = of.simulate(truth, 2500, seed=0).y
    assert_is_maximum(
        of.fit(truth, y),
        lambda t: of.kalman_filter(structural(season=4, variances=t), y).log_likelihood,
    )


def test_records_may_differ_in_length(either_search):
    parts = [FLOW[:60], FLOW[60:]]
    assert_is_maximum(
        of.fit(level(1, 1), parts),
        lambda t: sum(of.kalman_filter(level(*t), part).log_likelihood for part in parts),
    )


def test_a_variance_that_belongs_at_zero(either_search):
    y = np.tile([1.0, -1.2, 0.4], 20)
    found = of.fit(level(1, 1), y)
    assert found.parameters == {"Q[0, 0]": 0, "R[0, 0]": pytest.approx(y.var(ddof=1), 1e-3)}
    assert found.standard_errors["R[0, 0]"] == pytest.approx(y.var(ddof=1) * (2 / 59) ** 0.5, 1e-2)
    assert (found.converged, found.at_zero, found.undetermined) == (True, ("Q[0, 0]",), ())
    assert "at zero" in str(found)
    nearby = of.kalman_filter(level(found.standard_errors["Q[0, 0]"], y.var(ddof=1)), y)
    assert 0.2 < found.log_likelihood - nearby.log_likelihood < 0.6


def test_a_positive_parameter_stays_so_where_it_belongs_at_zero():
    def model(q, r):
        assert q > 0
        return level(q, r)

    found = of.fit(model, np.tile([1.0, -1.2, 0.4], 20), start={"q": 1, "r": 1}, positive="q")
    assert found.at_zero == ("q",)
    assert 0 < found.parameters["q"] < 1e-6


@pytest.mark.parametrize("second", [1, 1e-8])
def test_two_noises_that_the_record_cannot_tell_apart(second):
    found = of.fit(of.Plant(1, 1, Bw=[[1, 0, 0]], Dw=[[0, 1, second]], dt=1), FLOW)
    assert (found.converged, found.undetermined) == (True, ("w[1]", "w[2]"))
    assert np.square(found.plant.Dw).sum() == pytest.approx(NILE[1], 1e-3)
    assert found.standard_errors["Q[0, 0]"] == pytest.approx(NILE_ERRORS[0], 1e-2)
    assert str(found).count("not determined") == 2


def test_a_noise_that_no_sensor_sees(either_search):
    plant = of.Plant.from_covariances(np.diag([1, 0.5]), [[1, 0]], np.diag([1, 7]), 1, dt=1)
    found = of.fit(plant, FLOW)
    assert (found.converged, found.undetermined) == (True, ("Q[1, 1]",))
    np.testing.assert_allclose(values(found), [NILE[0], 7, NILE[1]], rtol=1e-3)


def test_parameters_that_only_act_together_or_not_at_all():
    def model(a, b, r, unused):
        return level(a * b, r)

    start = {"a": 3, "b": 5, "r": 1, "unused": 0}
    found = of.fit(model, FLOW, start=start, positive=["a", "r"])
    assert (found.converged, found.undetermined) == (True, ("a", "b", "unused"))
    assert found.standard_errors["r"] == pytest.approx(NILE_ERRORS[1], 1e-2)


def test_an_autoregression_has_its_least_squares_estimate():
    y = of.simulate(of.Plant(0.7, 1, Bw=2, dt=1), 300, seed=0).y[:, 0]
    model = lambda a, q: of.Plant(a, 1, Bw=math.sqrt(q), dt=1)  # noqa: E731
    found = of.fit(model, y, start={"a": 0, "q": 1e-6}, positive=["q"])
    (a,), (squares,) = np.linalg.lstsq(y[:-1, None], y[1:])[:2]
    q = squares / 299
    np.testing.assert_allclose(values(found), [a, q], rtol=1e-4)
    expected = np.sqrt([q / (y[:-1] @ y[:-1]), 2 * q**2 / 299])
    np.testing.assert_allclose(errors(found), expected, rtol=1e-3)


def oscillator(stiffness, damping, force, sensor):
    A = [[0, 1], [-stiffness / 250, -damping / 250]]
    sampled = of.Plant(A, [[1, 0]], Bw=[0, math.sqrt(force) / 250], dt=0).discretize(0.01)
    return of.Plant.from_covariances(
        sampled.A, sampled.C, sampled.Bw @ sampled.Bw.T, sensor, dt=0.01
    )


def test_a_spring_and_damper_in_si_units():
    truth = {"stiffness": 16000, "damping": 300, "force": 40, "sensor": 1e-8}
    y = of.simulate(oscillator(**truth), 800, seed=2).y
    start = {"stiffness": 5000, "damping": 1000, "force": 1, "sensor": 1}
    found = of.fit(oscillator, y, start=start, positive=list(start))
    assert (abs(values(found) - list(truth.values())) < 3 * errors(found)).all()
    assert_is_maximum(found, lambda t: of.kalman_filter(oscillator(*t), y).log_likelihood)


def test_a_start_at_a_saddle_is_left():
    model = lambda s, r: of.Plant(1, 1, Bw=[[s, 0]], Dw=[[0, r]], dt=1)  # noqa: E731
    found = of.fit(model, FLOW, start={"s": 0, "r": 100})
    np.testing.assert_allclose(values(found) ** 2, NILE, rtol=2e-3)


def test_a_time_varying_plant():
    gains = np.linspace(0.5, 2, 100)[:, None, None]

    def plant(t):
        return of.TimeVaryingPlant(1, gains, Bw=[[t[0] ** 0.5, 0]], Dw=gains * [[0, t[1] ** 0.5]])

    found = of.fit(plant([1, 1]), FLOW * gains.ravel())
    assert isinstance(found.plant, of.TimeVaryingPlant)
    np.testing.assert_allclose(values(found), NILE, rtol=1e-3)


def test_names_label_the_parameters_and_are_kept():
    names = {"w": ["drift", "gauge"], "y": ["flow"]}
    found = of.fit(of.Plant(1, 1, Bw=[[2, 0]], Dw=[[0, 1]], dt=1, names=names), FLOW)
    assert found.parameters == pytest.approx({"drift": NILE[0] / 4, "gauge": NILE[1]}, 1e-3)
    assert found.plant.names["y"] == ("flow",)


@pytest.mark.parametrize("y", [np.full((20, 1), 5.1), np.c_[FLOW, FLOW][:20]])
def test_a_likelihood_without_a_maximum_says_so(y):
    sensors = y.shape[1]
    plant = of.Plant.from_covariances(1, np.ones((sensors, 1)), 1, np.eye(sensors), dt=1)
    with pytest.warns(RuntimeWarning, match="has not converged"):
        found = of.fit(plant, y)
    assert not found.converged
    assert "not converged" in str(found)


def test_progress_is_shown_on_request(capsys):
    of.fit(level(1, 1), FLOW)
    assert not capsys.readouterr().err
    of.fit(level(1, 1), FLOW, progress=True)
    assert "log-likelihood -633.46" in capsys.readouterr().err


def only_below(q, r):
    if q > 100:
        raise ValueError("too much drift")
    return level(q, r)


START = {"start": {"q": 1, "r": 2}, "positive": ["q", "r"]}


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (lambda q, r: 1 / 0, START, "raised ZeroDivisionError at q = 1, r = 2"),
        (lambda q: level(q, 1), START, "raised TypeError at q = 1, r = 2.*'r'"),
        (lambda q, r: None, START, "at q = 1, r = 2 it returned None"),
        (lambda q, r: level(q, r) if q < 5 else (q, r), START, "at q = 10, .* returned a tuple"),
        (lambda q, r: level(q, r) if q < 5 else {}[q], START, "raised KeyError at q = 10"),
        (only_below, START, r"ValueError at q = 10\d.*too much drift.*cannot keep away"),
        (level, {"start": {"q": -1, "r": 1}}, "at q = -1, r = 1: Q is not positive"),
        (level, {}, "needs start"),
        (level, {"start": {"q": math.nan, "r": 1}}, r"start\['q'\] must be one finite number"),
        (level, {"start": {"q": [1, 2], "r": 1}}, r"start\['q'\] must be one finite number"),
        (level, START | {"positive": ["Q"]}, "'Q', which is not in start; did you mean 'q'"),
        (level, START | {"start": {"q": 0, "r": 1}}, "q is listed in positive, but starts at 0"),
        (level(1, 1), START, "go with a model that is a function"),
        (level(0, 0), {}, "no noise to fit"),
        (level(1, 1), {"p0": 1}, "p0 is not an option.*did you mean 'P0'"),
        (level(1, 1), {"u": FLOW}, "the model has no u"),
        (level(1, 1), {"threads": 0}, "threads must be at least 1"),
        (level(1, 1), {"y": [math.nan] * 3}, "no readings"),
        (level(1, 1), {"y": [1, math.inf]}, "y is inf in row 1"),
        ("level", {}, "model must be a Plant"),
    ],
)
def test_bad_input_is_named(model, arguments, message):
    with pytest.raises(of.InputError, match=message):
        of.fit(model, **{"y": FLOW} | arguments)


def test_variances_need_not_be_listed_as_positive():
    found = of.fit(level, FLOW, start={"q": 1e5, "r": 1e-3})
    np.testing.assert_allclose(values(found), NILE, rtol=2e-3)


def test_logarithms_of_variances():
    found = of.fit(lambda q, r: level(math.exp(q), math.exp(r)), FLOW, start={"q": 0, "r": 0})
    np.testing.assert_allclose(np.exp(values(found)), NILE, rtol=2e-3)
    np.testing.assert_allclose(errors(found), NILE_ERRORS / NILE, rtol=1e-2)


def test_a_trial_point_without_a_plant_turns_the_search_back():
    found = of.fit(lambda q: level(q + 0 * math.sqrt(2000 - q), NILE[1]), FLOW, start={"q": 1})
    assert found.parameters["q"] == pytest.approx(NILE[0], 2e-3)


def test_outliers_do_not_hide_in_the_variance_that_they_inflate():
    y = of.simulate(level(0.1, 1), 400, seed=0).y[:, 0].copy()
    bad = np.arange(5, 400, 10)
    y[bad] += 60 * (-1) ** np.arange(40)
    found = of.fit(level(1e-6, 1e-6), y, gate=4)
    gated = of.kalman_filter(found.plant, y, gate=4)
    np.testing.assert_array_equal(np.flatnonzero(gated.rejected), bad)
    assert (found.converged, found.log_likelihood) == (True, gated.log_likelihood)
    y[bad] = np.nan
    np.testing.assert_allclose(values(found), values(of.fit(level(1, 1), y)), rtol=1e-3)


def uneven_walk(rows=200):
    """A random walk of intensity 3, read with the variance 0.5."""
    rng = np.random.default_rng(0)
    steps = rng.exponential(0.3, rows)
    walk = np.cumsum(np.sqrt(3 * steps) * rng.standard_normal(rows))
    return np.cumsum(steps), walk + math.sqrt(0.5) * rng.standard_normal(rows)


def test_a_continuous_plant_at_uneven_times():
    time, y = uneven_walk()

    def likelihood(q, r=0.5):
        """Of the differences of the readings, up to a constant."""
        band = 2 * np.eye(199) - np.eye(199, k=1) - np.eye(199, k=-1)
        covariance = q * np.diag(np.diff(time)) + r * band
        squares = np.diff(y) @ np.linalg.solve(covariance, np.diff(y))
        return -(np.linalg.slogdet(covariance)[1] + squares + 200 * math.log(2 * math.pi)) / 2

    walk = lambda q, r=1: of.Plant.from_covariances(0, 1, q, r, dt=0)  # noqa: E731
    found = of.fit(walk(1e-9), y, time=time, sensor_variance=0.5)
    assert list(found.parameters) == ["Q[0, 0]"]
    assert_is_maximum(found, lambda t: likelihood(*t))
    both = of.fit(walk, y, time=time, sensor_variance=lambda q, r: r, **START)
    assert_is_maximum(both, lambda t: likelihood(*t))


@pytest.mark.parametrize(
    "options",
    [{}, {"sensor_variance": [1, 2, 0.5]}, {"time": np.arange(120) + np.arange(120) // 9}],
    ids=["plain", "variance", "time"],
)
def test_a_plant_with_an_unknown_input(options):
    A = [[0.9, 0.1, 0], [0, 0.8, 0.1], [0.1, 0, 0.7]]

    def plant(t):
        return of.Plant.from_covariances(
            A, np.eye(3), np.diag(t), 0 * np.eye(3), dt=1, Bd=[1, 1, 1]
        )

    y = of.simulate(plant([9, 6, 12]), 120, d=1e3 * np.sin(np.arange(120)), seed=0).y
    assert_is_maximum(
        of.fit(plant([1e-5, 1, 1e5]), y, **options),
        lambda t: of.kalman_filter(plant(t), y, **options).log_likelihood,
    )


@pytest.mark.parametrize("options", [{}, {"sensor_variance": 2.0}])
def test_the_smoother_gives_the_gradient(options):
    Bw, Dw = np.array([[1, 0.2, 0], [0, 1, 0]]), np.array([[0.3, 0, 1], [0, 0, 0.5]])

    def plant(logs):
        scales = np.exp(logs / 2)
        return of.Plant(
            [[0.9, 1], [0, 1]], np.eye(2), Bw=Bw * scales, Dw=Dw * scales, Bd=[1, 2], dt=1
        )

    y = np.random.default_rng(0).standard_normal((30, 2))
    y[4, 0] = y[9] = np.nan
    sides = [
        [of.kalman_filter(plant(s * h), y, **options).log_likelihood for h in 1e-5 * np.eye(3)]
        for s in (1, -1)
    ]
    found = Records(plant(np.zeros(3)), y, None, options).gradient(plant(np.zeros(3)))
    np.testing.assert_allclose(found, np.subtract(*sides) / 2e-5, rtol=1e-6, atol=1e-6)


def test_a_parameter_that_scales_the_unknown_input_is_pointed_out():
    def model(mass):
        return of.Plant.from_covariances(0.5, [[1], [1]], 1, np.eye(2), dt=1, Bd=1 / min(mass, 9))

    with pytest.warns(UserWarning, match="mass changes Bd"):
        of.fit(model, np.random.default_rng(0).standard_normal((10, 2)), start={"mass": 1})


def test_a_descriptor_plant_with_many_estimates():
    """The second state is twice the first, by an algebraic equation."""
    matrices = {"A": [[1, 0], [2, -1]], "C": [[0, 0.5]], "E": np.diag([1, 0]), "dt": 1}
    plant = of.Plant(**matrices, Bw=[[1, 0], [0, 0]], Dw=[[0, 1]], Cz=np.ones((20, 2)))
    found = of.fit(plant, FLOW)
    np.testing.assert_allclose(values(found), NILE, rtol=1e-3)
    assert found.log_likelihood == pytest.approx(of.kalman_filter(found.plant, FLOW).log_likelihood)
    assert found.plant.Cz.shape == (20, 2)
