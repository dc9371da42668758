"""`obsfilt filter` on records with uneven stamps, outliers and variances of their own."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obsfilt as of
from obsfilt._files import text

NAMES = {"x": ["place", "speed"]}
CART = of.Plant([[0, 1], [0, 0]], [[1, 0]], Bw=[[0], [1]], Bu=[[0], [1]], dt=0, names=NAMES)
LEVEL = of.Plant.from_covariances(1, 1, 1, 4, dt=1)
EPOCH = 1_700_000_000 * 10**9


@pytest.fixture
def log(obsfilt, monkeypatch):
    """Writes the plants, and a record of several blocks with an outage and an outlier."""
    monkeypatch.setattr(text, "CHUNK_BYTES", 2**12)
    rng = np.random.default_rng(0)
    steps = np.cumsum(np.r_[0, rng.choice([1, 1, 1, 2], 1299)]) + 500 * (np.arange(1300) > 1100)
    frame = pd.DataFrame({"%time": EPOCH + 10**7 * steps, "push": rng.normal(size=1300)})
    frame["var"] = rng.uniform(1e-4, 4e-4, 1300)
    frame["y"] = 0.01 * (steps + rng.normal(size=1300)) + 50 * (np.arange(1300) == 1200)
    frame.loc[7, ["y", "var"]] = np.nan
    frame.loc[9, "var"] = np.inf
    frame.to_csv("log.csv", index=False)
    for name, plant in (("cart", CART), ("level", LEVEL)):
        of.save(plant, f"{name}.json")
    return frame, 0.01 * steps


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("period", [None, 0.01])
def test_blocks_give_the_numbers_of_one_call(obsfilt, log, smooth, period):
    frame, time = log
    flags = "--use-time --variance var --gate 6 --forecast 3 --deviation --names"
    flags += " --smooth" * smooth + f" --discretize {period}" * bool(period)
    outcome = obsfilt(f"filter cart.json log.csv --y y --u push {flags}")
    options = {"time": time, "sensor_variance": frame[["var"]].fillna(1), "gate": 6, "forecast": 3}
    plant = CART.discretize(period) if period else CART
    expected = of.kalman_filter(plant, frame.y, frame.push, smooth=smooth, **options)
    table = outcome.table
    assert list(table) == ["%time", "place", "speed", "place_deviation", "speed_deviation"]
    both = np.hstack([expected.estimate, expected.deviation])
    both[np.tile(np.isinf(expected.deviation), 2)] = np.nan
    assert_allclose(table.iloc[:, 1:], both, rtol=1e-7, atol=1e-9)
    assert list(table["%time"][:-3]) == list(frame["%time"])
    assert len(set(np.diff(table["%time"][-4:]))) == 1
    assert "--gate set aside 1 reading" in outcome.err
    assert outcome.err.count("warning") == (not smooth)


def test_an_outage_is_named_and_then_bridged(obsfilt, log):
    times = np.r_[0:60, 560:600] * 0.01
    stamps = times + 0.006 * (np.arange(100) == 3)
    pd.DataFrame({"time": stamps, "y": times, "u": 0}).to_csv("late.csv", index=False)
    line = "filter cart.json late.csv --y y --u u --variance 1e-6 --x0 0,1 --P0 1"
    (warning,) = obsfilt(f"{line} --discretize 0.01").err.splitlines()
    assert "500 between rows 61 and 62" in warning
    assert "--use-time" in warning
    assert_allclose(obsfilt(f"{line} --use-time").table.z1[20:], 1, atol=0.05)


@pytest.mark.parametrize("time", [True, False])
def test_an_undetermined_estimate_is_an_empty_cell(obsfilt, log, time):
    cells = "".join(f"{k},{'NAN' if k < 5 else 990 + k}\n" for k in range(7))
    Path("late.csv").write_text("t,pressure\n" + cells)
    outcome = obsfilt("filter level.json late.csv --y pressure" + " --time ''" * (not time))
    assert_allclose(outcome.table.z0, [np.nan] * 5 + [995, 995 + 5 / 9])
    assert outcome.out.splitlines()[1] == ("0," if time else '""')
    (warning,) = outcome.err.splitlines()
    assert "z0: undetermined by the readings in 5 samples" in warning


def test_a_forecast_of_a_level_spreads_as_a_random_walk(obsfilt, log):
    Path("one.csv").write_text("date,y\n2024-02-27,9\n2024-02-28,\n")
    table = obsfilt("filter level.json one.csv --y y --forecast 2 --deviation").table
    assert list(table.date[2:]) == ["2024-02-29", "2024-03-01"]
    assert_allclose(table[["z0", "z0_deviation"]].T, [[9] * 4, np.sqrt([4, 5, 6, 7])])


def test_a_variance_is_that_of_a_reading_and_the_help_says_that_r_is_not(obsfilt):
    Path("walk.json").write_text('{"dt": 0, "A": 0, "C": 1}')
    Path("y.csv").write_text("y\n1\n1\n")
    line = "filter walk.json y.csv --y y --Q 1 --R 1 --P0 1 --discretize 0.01"
    assert obsfilt(line).table.z0[0] == pytest.approx(1 / 101)
    assert obsfilt(f"{line} --variance 1").table.z0[0] == pytest.approx(0.5)
    assert "intensity" in obsfilt("filter --help").out


def test_flags_skip_rows_and_pick_a_column_by_number(obsfilt, log):
    Path("odd.csv").write_text("1,2\nwhen,a\n0,7\n,\n-,-\n2,7\n")
    flags = "--skip-rows 1 --drop-rows 5 --y 2 --time col1 --use-time --deviation"
    outcome = obsfilt(f"filter level.json odd.csv {flags}")
    assert_allclose(outcome.table, [[0, 7, 2], [2, 7, np.sqrt(2.4)]])
    assert "column 2 is 'a'" in outcome.err


def test_a_clock_that_is_not_recognized_is_pointed_out(obsfilt, log):
    Path("odd.csv").write_text("orologio,a\n0,7\n2,7\n4,7\n")
    assert "if 'orologio' is one" in obsfilt("filter level.json odd.csv --y a").err


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("0,1,1 2,1,1 1,1,1", "--use-time", "row 4, column 'time': the time goes back by 1"),
        ("0,1,1 ,1,1", "--use-time", "row 3, column 'time': the stamp is missing"),
        ("0,1,1 x,1,1 2,1,1", "--use-time", "row 3, column 'time': 'x' cannot be read"),
        ("0,1,1 1,1,1 1.2,1,1", "--use-time", "rows 3 and 4 fall on one step"),
        ("0,1,1", "--use-time --time ''", "needs a time column"),
        ("0,1,1 1,1,-1", "--variance v", "row 3, column 'v': a variance cannot be negative"),
        ("0,1,1 1,1,", "--variance v", "row 3, column 'v': the variance of the reading is"),
        ("0,1,1", "--variance=-1", "zero or more"),
        ("0,1,1", "--variance 1,2", "has 2 entries, but the model has 1"),
        ("0,1,1", "--gate 0", "gate"),
        ("0,1,1", "--forecast -1", "--forecast"),
        ("0,1,1", "--dt 0", "--use-time"),
        ("0,1,1", "--dt 0 --use-time", "with --variance"),
        ("0,1,1", "--dt 0 --use-time --variance 1 --forecast 1 -o out.csv", "no two stamps"),
        ("0,1,1", "--sheet 1", "no .xlsx"),
    ],
)
def test_a_mistake_is_named(obsfilt, rows, flags, message):
    Path("bad.csv").write_text("\n".join(["time,y,v", *rows.split()]))
    outcome = obsfilt(f"filter nile.plant.json bad.csv --y y {flags}")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err.splitlines()[-1]


def test_the_report_is_that_of_the_whole_record(obsfilt, log):
    y = of.simulate(LEVEL, 1500, seed=1).y
    np.savetxt("y.csv", y, header="y", comments="")
    outcome = obsfilt("filter level.json y.csv --y y --variance 2 --report")
    assert str(of.kalman_filter(LEVEL, y, sensor_variance=2).consistency()) in outcome.err
    assert len(outcome.table) == 1500


def test_a_warning_of_the_filter_comes_once_and_counts_samples(obsfilt, log):
    Path("y.csv").write_text("y\n" + "1.000\n2.000\n" * 1000)
    (warning,) = obsfilt("filter nile.plant.json y.csv --y y --Q 0 --variance 0").err.splitlines()
    assert "contradicts the model in column 0, sample 2:" in warning


def test_memory_does_not_grow_with_the_record(obsfilt, log, monkeypatch):
    monkeypatch.setattr("obsfilt._cli.remarks._MOST_JUDGED", 2000)

    def peak(rows):
        Path("long.csv").write_text("time,y\n" + "".join(f"{k * k},1\n" for k in range(rows)))
        tracemalloc.start()
        try:
            flags = "--dt 0 --set A=0 --use-time --variance 1 --gate 9 --deviation --report"
            assert obsfilt(f"filter level.json long.csv --y y {flags} -o out.csv").code == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(3)
    assert peak(15_000) < 1.1 * peak(5_000)


def test_an_empty_row_between_the_stamps_of_a_workbook_is_no_sample(obsfilt):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["year", "flow"], [1871, 1120], [], [1872, 1160]):
        book.active.append(row)
    book.save("nile.xlsx")
    outcome = obsfilt("filter nile.plant.json nile.xlsx --y flow")
    assert outcome.err == ""
    assert_allclose(outcome.table, [[1871, 1120], [1872, 1140.92784]])
