"""The time columns that loggers write, and the one summary of their faults."""

import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obsfilt as of
from obsfilt._files import dates
from obsfilt._files.clock import Clock, Timing
from obsfilt._files.irregularities import Irregularities
from obsfilt._files.records import Record
from obsfilt._files.times import find_time_columns

EPOCH = 1_700_000_000


def read_times(header, times, dt, **timing):
    """The time columns' names, the warnings about them, their clock, and the model's times."""
    data = f"{header};flow\n" + "".join(f"{time};1\n" for time in times)
    record = Record(io.BytesIO(data.encode()), ["flow"])
    flow = record.layout.column("flow")
    columns, clock, elapsed = find_time_columns(record.layout, [flow]), None, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if columns:
            clock = Clock(record.layout, columns, dt, Timing(**timing))
            blocks = record.blocks([flow], columns)
            elapsed = np.concatenate([clock.read(b.rows, b.carried, ".") for b in blocks])
            elapsed *= clock.scale
            clock.report()
    names = [record.layout.header[k] for k in columns]
    return names, [str(w.message) for w in caught], clock, elapsed


def check_times(header, times, dt):
    return read_times(header, times, dt)[:2]


@pytest.mark.parametrize(
    ("header", "times", "dt"),
    [
        ("t", [0, 20.01, 39.96, 60.02], 20),
        ("Zeit", ["0,0", "0,1", "0,2"], 0.1),
        ("Time (ms)", [0, 20, 40], 0.02),
        ("time_ms", [0, 20, 40], 20),
        ("Elapsed Time", [0, 2, 4], 2),
        ("year", [1871, 1872, 1873], 1),
        ("k", [0, 1, 2], 0.1),
        ("at", ["2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00+02:00"], 3600),
        ("at", ["23:59:59", "00:00:00", "00:00:01"], 1),
        ("at", ["00:59.5", "01:00.0", "01:00.5"], 0.5),
        ("at", ["31.01.2024", "01.02.2024", "02.02.2024"], 1),
        ("at", ["01/02/2024", "01/03/2024", "01/04/2024"], 86400),
        ("at", ["1/2/24 11:59 AM", "1/2/24 12:00 PM", "1/2/24 12:01 PM"], 60),
        ("at", ["31-Jan-2024 10:00:00", "31-Jan-2024 10:00:05"], 5),
        ("month", ["2024-01", "2024-02", "2024-03", "2024-04"], 1),
        ("date;time", ["31.01.2024;23:59:58", "01.02.2024;00:00:00"], 2),
    ],
)
def test_a_time_column_with_the_right_step_is_found_and_passes(header, times, dt):
    assert check_times(header, times, dt) == (header.split(";"), [])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, 2, 4], "advances by 2 a row, but the model has dt = 1"),
        ([3, 2, 1], "advances by -1"),
        ([0, 1, 2, 4, 5], "between rows 4 and 5"),
        ([0, 1, 2, 2, 3], "between rows 4 and 5"),
        (["10:00:00", "10:01:00", "10:02:00"], "advances by 60 s"),
        (["Mon", "Tue"], "cannot be read"),
        ([0, 1, "#REF!", 3], "row 4, column 'time': '#REF!' cannot be read"),
        ([*range(50_000), *range(50_001, 60_000)], "between rows 50001 and 50002"),
        (np.delete(np.datetime64("2024-01-01T00:00:00") + np.arange(3000), 2000), "between rows"),
    ],
)
def test_a_wrong_step_gives_one_warning(times, message):
    (warning,) = check_times("time", times, 1)[1]
    assert message in warning


def test_a_row_of_totals_is_refused():
    with pytest.raises(of.InputError, match="row 5, 'Total', is not a sample"):
        check_times("year", [1871, 1872, 1873, "Total"], 1)


def test_a_temperature_named_t_is_no_time():
    assert check_times("T", [20.5, 20.1, 20.3, 19.0], 1) == ([], [])
    assert check_times("Ts", [20, 28, 32, 34, 35], 1) == ([], [])
    assert check_times("speed_m_s", [1, 2, 3, 4], 1) == ([], [])


STEPS = [0, 1, 2, 3, 4, 5, 9, 10]
LOGGERS = {
    "%time": lambda k: EPOCH * 10**9 + k * 10**7,
    "field.header.stamp": lambda k: EPOCH * 10**9 + k * 10**7,
    "#timestamp [ns]": lambda k: 5 + k * 10**7,
    "__time": lambda k: f"{EPOCH}.{k:02}1234567",
    "ts": lambda k: EPOCH * 1000 + 10 * k,
    "created_at": lambda k: EPOCH * 10**6 + 10**4 * k,
    "TimeUS": lambda k: 123 + 10**4 * k,
    "time_boot_ms": lambda k: 10 * k,
    "time_usec": lambda k: 10**9 + 10**4 * k,
    "Time in ms": lambda k: 10 * k,
    "Time_mSec": lambda k: 10 * k,
    "t / µs": lambda k: 10**4 * k,
    "uptime": lambda k: k / 100,
    "X_Value": lambda k: f"0,{k:02}0",
    "iTOW [ms]": lambda k: 10**8 + 10 * k,
    "Dauer (ms)": lambda k: 10 * k,
    "stamp.sec;stamp.nanosec": lambda k: "{};{}".format(
        *divmod(EPOCH * 10**9 + (k - 3) * 10**7, 10**9)
    ),
    "iso": lambda k: f"2024-01-01T10:59:59.{k:02}1234567Z",
    "colons": lambda k: f"31.01.2024 10:00:00:{k:02}0",
    "zone": lambda k: f"2024/01/31 10:00:00,{k:02} +0100",
    "ctime": lambda k: f"Wed Jan 31 10:00:00.{k:02} 2024",
    "pandas": lambda k: f"0 days 00:00:00.{k:02}0000".removesuffix(".000000"),
}


@pytest.mark.parametrize("header", LOGGERS)
def test_a_loggers_time_is_found_and_read_in_its_unit(header):
    times = list(map(LOGGERS[header], STEPS))
    names, (warning,) = check_times(header, times, 0.01)
    assert names == header.removeprefix("#").split(";")
    assert "has 3 rows lost in 1 gap (3 between rows 7 and 8)" in warning
    assert "a row, but" not in warning
    assert "a row, but the model has dt = 0.0005" in check_times(header, times, 5e-4)[1][0]
    for dt in (0.0, 0.01):
        _, warned, _, elapsed = read_times(header, times, dt, use=True)
        assert warned == []
        assert_allclose(elapsed, np.array(STEPS) / 100, rtol=0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:row 2 has no numbers")
def test_the_row_of_units_gives_the_unit_of_time():
    record = Record(io.BytesIO(b"x,flow\n(ms),(V)\n0,1\n2,1\n4,1\n"), ["flow"])
    clock = Clock(record.layout, find_time_columns(record.layout, [1]), 0.0, Timing(use=True))
    (block,) = record.blocks([1], [0])
    assert_allclose(clock.read(block.rows, block.carried, ".") * clock.scale, [0, 2e-3, 4e-3])


def test_a_unit_that_only_dt_suggests_is_announced_and_the_check_goes_on():
    unit, lost = check_times("timestamp", [10**9 + 4000 * k for k in STEPS], 0.004)[1]
    assert "taken to be in us" in unit
    assert "3 rows lost" in lost


@pytest.mark.parametrize(
    "form", [f"{EPOCH}00000000{{}}", f"{EPOCH}.00000000{{}}", "2024-01-01 10:00:00.00000000{}"]
)
def test_nanoseconds_since_1970_keep_their_digits(form):
    elapsed = read_times("time", map(form.format, [1, 2, 9]), 0.0, use=True)[3]
    assert_allclose(elapsed, [0, 1e-9, 8e-9], rtol=1e-12)


@pytest.mark.parametrize(
    ("header", "times", "timing", "expected"),
    [
        ("date", [20240131, 20240201, 20240203], {"model_unit": 86400}, [0, 1, 3]),
        ("date", [45000.5, 45000.75], {"model_unit": 3600}, [0, 6]),
        ("Time (min)", [1, 2.5], {}, [0, 1.5]),
        ("Time (min)", [1, 2.5], {"model_unit": 1}, [0, 90]),
        ("t", [1, 3], {"unit": 1e-3}, [0, 2e-3]),
        ("at", ["23:59:59", "00:00:02", "13:00:00", "00:00:00"], {}, [0, 3, 46801, 86401]),
        ("at", ["31.03.2024 01:59:59 CET", "31.03.2024 03:00:00 CEST"], {}, [0, 1]),
        ("at", ["1/2/24 12:59:59 AM", "1/2/24 1:00:01 AM"], {}, [0, 2]),
        ("at", ["01/02/2024", "01/03/2024"], {"month_first": False}, [0, 29 * 86400]),
        ("at", ["01/02/2024", "01/13/2024"], {}, [0, 11 * 86400]),
    ],
)
def test_the_time_of_a_continuous_model(header, times, timing, expected):
    _, warned, _, elapsed = read_times(header, times, 0.0, use=True, **timing)
    assert warned == []
    assert_allclose(elapsed, expected)


def test_dates_that_could_be_read_either_way_are_pointed_out():
    _, (warning,), _, elapsed = read_times("at", ["01/02/2024", "01/03/2024"], 0.0, use=True)
    assert "with the month first" in warning
    assert elapsed[1] == 86400


def test_one_summary_has_every_kind_of_fault():
    times = [0, 1, 2.6, 3, 4, 5, 505, 506, 506, 507, 508, 511, 512, 100, 101, 102, 103, 104, 105]
    (warning,) = check_times("time", times, 1)[1]
    assert warning == (
        "column 'time' has 501 rows lost in 2 gaps (499 between rows 7 and 8, 2 between rows 12 "
        "and 13); 1 repeated stamp (between rows 9 and 10); 1 backward stamp (between rows 14 and "
        "15); 1 short step (between rows 4 and 5). Every row is taken as one step; obsfilt filter "
        "--use-time goes by the stamps"
    )


def test_many_gaps_and_a_wrong_step_do_not_hide_an_outage():
    steps = np.r_[np.tile([2, 2, 4], 50), 1002]
    (warning,) = check_times("time", np.cumsum(steps), 0.5)[1]
    for words in ("advances by 2 a row", "550 rows lost in 51 gaps", "500 between", "41 more"):
        assert words in warning


@settings(max_examples=60)
@given(st.lists(st.sampled_from([1, 1, 1.6, 0.4, 0, -2, 7]), max_size=12), st.integers(1, 4))
def test_the_summary_does_not_depend_on_where_blocks_end(times, size):
    rows = np.arange(len(times))
    spans = np.column_stack([times, np.ones(len(times)), rows, rows + 1])
    whole, pieces = Irregularities(), Irregularities()
    whole.add(spans, 1.0)
    for start in range(0, len(spans), size):
        pieces.add(spans[start : start + size], 1.0)
    assert pieces.findings(1.0) == whole.findings(1.0)


FORMS = ["%Y-%m-%dT%H:%M:%S.%f+02:00", "%d.%m.%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%H:%M", "?"]


@settings(max_examples=40)
@given(st.lists(st.tuples(st.datetimes(), st.sampled_from(FORMS)), min_size=1, max_size=8))
def test_dates_read_together_as_one_by_one(moments):
    cells = [moment.strftime(form) for moment, form in moments]
    each = np.array([dates.seconds(cell, american=True) for cell in cells], dtype=float)
    assert_allclose(sum(dates.read_dates(cells, american=True)), each, rtol=1e-15, atol=1e-6)


@pytest.mark.parametrize(
    ("header", "times", "dt", "expected"),
    [
        ("t", ["0,1", "0,2"], 0.1, "0.3 0.4"),
        ("t", [0, 1, ""], 1, "3 4"),
        ("t", [0, 1, 1.25, 1.25], 0, "1.50 1.75"),
        (
            "time",
            [EPOCH * 10**9 + 1, EPOCH * 10**9 + 3],
            2e-9,
            f"{EPOCH}000000005 {EPOCH}000000007",
        ),
        ("month", ["2023-10", "2023-11"], 1, "2023-12 2024-01"),
        ("date", ["30.11.2023", "31.12.2023"], 1, "2024-01-31 2024-02-29"),
        ("at", ["23:59:57", "23:59:58"], 1, "23:59:59 00:00:00"),
        (
            "at",
            ["2024-01-01T00:00:00.5Z"],
            0.5,
            "2024-01-01T00:00:01.000Z 2024-01-01T00:00:01.500Z",
        ),
    ],
)
def test_a_forecast_continues_the_stamps(header, times, dt, expected):
    assert read_times(header, times, dt)[2].ahead([1, 2])[1] == [expected.split()]
