"""The curves in each picture have the values that they claim."""

import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import obsfilt as of

PLANT = of.Plant(0.5, 1, dt=0.1, Bw=[[1, 0]], Dw=[[0, 1]], names={"x": "level $"})
Y = np.array([1.0, np.nan, 3.0, 2.0])


@pytest.fixture
def ax():
    return Figure().subplots()


def band_edges(ax):
    """The lowest and highest point of the first band, at each time."""
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    return corners.min().to_numpy(), corners.max().to_numpy()


def test_an_observer_supplies_the_band_the_period_and_the_names(ax):
    observer = of.design(PLANT)
    estimate = observer.run([1, 2, 3])
    assert of.plot.estimates(estimate, observer, truth=[1, 1, 1], ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([[0, 0.1, 0.2], estimate]))
    assert_allclose(
        band_edges(ax), estimate.T + 2 * observer.certificate.h2 * np.array([[-1], [1]])
    )
    assert [line.get_label() for line in ax.lines] == [r"level \$", "truth"]


def test_an_estimate_that_is_not_determined_is_not_drawn(ax):
    of.plot.estimates(of.kalman_filter(PLANT, [np.nan, 1.0, 2.0]), ax=ax)
    assert_array_equal(np.isnan(ax.lines[0].get_ydata()), [True, False, False])


def test_a_kalman_result_brings_its_own_band(ax):
    result = of.kalman_filter(PLANT, Y)
    of.plot.estimates(result, time=pd.date_range("2024-01-01", periods=4), ax=ax)
    low, high = band_edges(ax)
    assert_allclose(high - low, 4 * np.sqrt(result.covariance[:, 0, 0]))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_gain_is_that_of_the_error(ax, dt):
    """An observer that always says zero leaves the plant's own response as its error."""
    pole = 0.5 if dt else -2
    plant = of.Plant(pole, 1, dt=dt, Bw=3)
    of.plot.error_gain(of.Observer(pole, 0, 1, dt=dt), plant, gamma=7, ax=ax)
    frequencies, gains = ax.lines[0].get_data()
    points = np.exp(1j * frequencies * dt) if dt else 1j * frequencies
    assert_allclose(gains, 3 / np.abs(points - pole))
    assert_array_equal(ax.lines[1].get_ydata(), [7, 7])


def test_a_sharp_peak_is_drawn_in_full_under_the_designs_gamma(ax):
    plant = of.Plant([[0, 1], [-9, -1e-4]], [1, 0], dt=0, Bw=[[0, 0], [1e-3, 0]], Dw=[0, 1])
    observer = of.design(plant, "hinf", gamma=10)
    of.plot.error_gain(observer, ax=ax)
    assert ax.lines[0].get_ydata().max() == pytest.approx(observer.certificate.hinf, rel=1e-6)
    assert ax.lines[1].get_ydata()[0] == 10 < ax.get_ylim()[1]


def test_the_spread_settles_at_the_certificate(ax):
    observer = of.design(PLANT)
    of.plot.spread(of.monte_carlo(PLANT, observer, trials=4000, steps=20, seed=0), observer, ax=ax)
    deviation, bias, certified = (line.get_ydata()[-1] for line in ax.lines)
    assert certified == observer.certificate.h2 == pytest.approx(deviation, rel=0.05)
    assert bias < 0.05 * certified


def test_several_spreads_share_the_axes(ax):
    observers = [of.design(PLANT), of.design(PLANT, feedthrough=False)]
    results = of.monte_carlo(PLANT, observers, trials=4000, steps=20, seed=0)
    of.plot.spread(results, observers, labels=["filter", "predictor"], ax=ax)
    for first, observer in zip((0, 3), observers, strict=True):
        deviation, _, certified = ax.lines[first : first + 3]
        assert certified.get_color() == deviation.get_color()
        assert deviation.get_ydata()[-1] == pytest.approx(observer.certificate.h2, rel=0.05)
        assert certified.get_ydata()[-1] == observer.certificate.h2
    assert ax.get_legend_handles_labels()[1][:2] == ["filter", "predictor"]
    with pytest.raises(of.InputError, match="certificate needs one entry for each of the 2"):
        of.plot.spread(results, observers[0], ax=ax)


def test_the_hold_follows_the_plants_decay_between_samples(ax):
    observer = of.sampled_data_observer(of.Plant(-2, 1, dt=0, Bw=[[1, 0]], Dw=[[0, 1]]), 0.5)
    times, values = of.plot.hold(observer, ax=ax).lines[0].get_data()
    first = slice(np.argmax(np.isnan(times)))
    assert times[first][-1] == 0.5
    assert_allclose(values[first], observer.run([1])[0] * np.exp(-2 * times[first]))


def test_without_axes_a_figure_is_made():
    from matplotlib import pyplot

    pyplot.switch_backend("Agg")
    ax = of.plot.estimates(np.eye(3))
    pyplot.close(ax.figure)
    assert [line.get_label() for line in ax.lines] == ["z0", "z1", "z2"]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: of.plot.estimates(np.zeros((2, 3, 1))), "estimate must have shape"),
        (lambda: of.plot.estimates(Y, np.eye(2)), "covariance must have shape"),
        (lambda: of.plot.estimates(Y, time=[0, 1]), "time must have one entry"),
        (lambda: of.plot.estimates(Y, truth=[0, 1]), "truth must have shape"),
        (lambda: of.plot.estimates(Y, names=["a", "b"]), "2 names"),
        (lambda: of.plot.error_gain(of.Observer(0, 1, 1, dt=0.1)), "no certificate"),
        (lambda: of.plot.error_gain(of.Observer(2, 1, 1, dt=0.1), PLANT), "unbounded"),
        (lambda: of.plot.spread(Y), "must come from monte_carlo"),
        (lambda: of.plot.hold(PLANT), "SampledDataObserver"),
    ],
)
def test_a_wrong_argument_is_named(draw, message):
    with pytest.raises(of.InputError, match=message):
        draw()


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        of.plot.estimates(Y)


PAIR = of.Plant.from_covariances(
    -np.eye(2), *[np.eye(2)] * 3, dt=0, names={"x": ["place", "speed"]}
)


@pytest.mark.parametrize("source", ["observer", "certificate", "names", "frame"])
def test_a_curve_holds_the_column_of_its_name(ax, source):
    observer = of.design(PAIR.discretize(1))
    given = {
        "observer": {"covariance": observer},
        "certificate": {"covariance": observer.certificate},
        "names": {"names": ["place", "speed"]},
        "frame": {},
    }
    frame = pd.DataFrame({"speed": [100.0, 100.0], "place": [1.0, 1.0]})
    of.plot.estimates(frame, truth=frame[["place", "speed"]] + 1, ax=ax, **given[source])
    pairs = zip(ax.lines[::2], ax.lines[1::2], strict=True)
    curves = {line.get_label(): (line.get_ydata()[0], true.get_ydata()[0]) for line, true in pairs}
    assert curves == {"place": (1, 2), "speed": (100, 101)}


def test_the_hold_has_the_plants_names(ax):
    of.plot.hold(of.sampled_data_observer(PAIR, 0.5), ax=ax)
    assert ax.get_legend_handles_labels()[1][:2] == ["place", "speed"]


def test_a_kalman_result_brings_its_names_and_times(ax):
    of.plot.estimates(of.kalman_filter(PAIR.discretize(1), np.eye(2), time=[3, 7]), ax=ax)
    assert [line.get_label() for line in ax.lines] == ["place", "speed"]
    assert_array_equal(ax.lines[0].get_xdata(), [3, 7])
