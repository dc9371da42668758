"""Records as people save them, and as they never should."""

import csv
import io
import tracemalloc
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import obsfilt as of
from obsfilt._files import text
from obsfilt._files.clock import Clock, Timing
from obsfilt._files.records import Format, Record
from obsfilt._files.times import find_time_columns

CLEAN = "t,flow,rain\n0,1.5,-2\n1,2.25,0.5\n2,1000,7\n"
VALUES = [[1.5, -2], [2.25, 0.5], [1000, 7]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(data, names=("flow", "rain"), *, hints=True, **options):
    data = data.encode() if isinstance(data, str) else data
    record = Record(io.BytesIO(data), names if hints else (), Format(**options))
    columns = [record.layout.column(name) for name in names]
    return np.vstack([block.values for block in record.blocks(columns)])


def each_line(template):
    return "".join(template.format(line) for line in CLEAN.splitlines())


def stamped(form):
    return "".join(f"{form.format(k)}  {flow}  {rain}\n" for k, (flow, rain) in enumerate(VALUES))


SPACED = CLEAN.partition("\n")[2].replace(",", "   ")
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "CR LF": each_line("{}\r\n"),
    "CR": each_line("{}\r"),
    "CR CR LF": each_line("{}\r\r\n"),
    "no last line end": CLEAN.strip(),
    "end-of-file mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "   "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 't,flow,rain\n0,"1,5",-2\n1,"2,25","0,5"\n2,1000,7\n',
    "grouped digits": GERMAN.replace("1000", "1.000,0"),
    "spaced digits": GERMAN.replace("1000", "1\u202f000"),
    "declared separator": "sep=;\n" + GERMAN,
    "all quoted": each_line('"{}"\n').replace(",", '","'),
    "spaces": CLEAN.replace(",", " , "),
    "tab after comma": CLEAN.replace(",", ",\t"),
    "trailing separators": each_line("{},\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "blank lines": each_line("\n{}\n  \n"),
    "trailing empty cells": CLEAN + ",,\n , ,\n\n,\n",
    "title": 'Run 3, "wet"\n\n' + CLEAN,
    "padded title": "Run 3,,\n,,\n" + CLEAN,
    "details": "Rate,1,Hz\nDate,2024-01-05\nChannels,2\n" + CLEAN,
    "group names": ",river,sky\n" + CLEAN,
    "comments": "# made by a logger, v2\n" + CLEAN.replace("\n1,", "\n# pause, 2 s, ok\n1,"),
    "fenced": "```csv\n" + CLEAN + "```\n",
    "letter case": CLEAN.replace("flow,rain", " Flow ,RAIN"),
    "units in names": CLEAN.replace("flow,rain", "Flow (m3/s),rain [mm]"),
    "dates": "t,flow,rain\n01.02.2024,1.5,-2\n02.02.2024,2.25,0.5\n03.02.2024,1000,7\n",
    "notes": 't,flow,rain,note\n0,1.5,-2,"a, ""b""\nc"\n1,2.25,0.5\n2,1000,7,5" of snow; wet\n',
    "typography": CLEAN.replace("-2", "\u22122").replace("7", "\uff17"),
    "aligned, with units": "% Time (s)    flow (m3 / s)    rain [mm]\n" + SPACED,
    "single spaces, with units": "t (s) flow / l rain (mm per h)\n" + SPACED.replace("   ", " "),
    "aligned names of two words": "Elapsed time   Flow   Rain\n" + SPACED,
    "an unnamed index": "   flow  rain\n0   1.5    -2\n1  2.25   0.5\n2  1000     7\n",
    "blank notes": "t  flow  rain  note\n0   1.5    -2\n1  2.25   0.5\n2  1000     7\n",
    "date and clock under one name": "%  GPST     flow  rain\n"
    + stamped("2022/05/04 10:00:0{}.000"),
    "date and clock with a name each": "date time flow rain\n" + stamped("2022-05-04 10:00:0{}"),
    "twelve-hour clock": "when flow rain\n" + stamped("5/4/2022 1:00:0{} PM"),
    "comma in a unit": CLEAN.replace("t,", "t (s, local),"),
    "exponents": CLEAN.replace("1000", "1.0D+03").replace("0.5", "+5E-1"),
}


@pytest.mark.parametrize("hints", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_like_the_clean_file(form, hints):
    assert_array_equal(read(FORMS[form], hints=hints), VALUES)


@pytest.mark.parametrize(
    ("name", "encoding"), [("débit", "cp1252"), ("расход", "cp1251"), ("流量", "cp932")]
)
def test_the_wanted_name_picks_the_code_page(name, encoding):
    with pytest.warns(UserWarning, match=encoding):
        assert_array_equal(
            read(CLEAN.replace("flow", name).encode(encoding), [name, "rain"]), VALUES
        )


@pytest.mark.parametrize("hints", [True, False])
def test_a_row_of_units_is_skipped_aloud(hints):
    with pytest.warns(UserWarning, match="row 2 has no numbers"):
        assert_array_equal(read(CLEAN.replace("rain\n", "rain\ns,mm,mm\n"), hints=hints), VALUES)


@pytest.mark.parametrize("hints", [True, False])
def test_a_scopes_row_of_units_may_hold_its_settings(hints):
    data = "X,CH1,Start,Increment,\nSequence,Volt,-4.0e-03,1.0e-03\n0,2.5e-01,\n1,1.25e+00,\n"
    with pytest.warns(UserWarning, match="row 2 has no numbers"):
        assert_array_equal(read(data, ["CH1"], hints=hints), [[0.25], [1.25]])


def test_a_name_with_a_space_does_not_make_up_for_a_clock_without_one():
    data = "Time   flow   rain gauge\n" + stamped("2022-05-04 10:00:0{}")
    assert_array_equal(read(data, ["flow", "rain gauge"]), VALUES)


@pytest.mark.parametrize("header", ["run time flow rain", "t air flow rain", "flow rain"])
def test_words_that_cannot_be_matched_with_columns_name_none(header):
    data = f"{header}\n{SPACED.replace('   ', ' ')}"
    with pytest.warns(UserWarning, match="cannot be matched with the 3 columns"):
        assert_array_equal(read(data, ["2", "3"]), VALUES)
    with pytest.warns(UserWarning), pytest.raises(of.InputError, match="so the columns are col1"):  # noqa: PT030
        read(data)


def test_a_blank_between_spaces_shifts_no_value():
    with pytest.raises(of.InputError, match="row 3 has 3 cells"):
        read("t flow rain note\n0 1 2 ok\n1   3 ok\n2 4 5 ok\n3 4 5 ok\n", ["flow"])


def test_more_names_than_cells_are_pointed_out():
    with pytest.warns(UserWarning, match="4 names for the 3 columns"):
        read(CLEAN.replace("t,", "t,wet,"), ["flow"])


@pytest.mark.parametrize("top", ["t,a,a\n", "Channels,2\nt,a,b\n", ""])
@pytest.mark.parametrize("names", [["2", "3"], ["col2", "COL3"]])
def test_a_column_is_picked_by_its_number(top, names):
    assert_array_equal(read(top + "0.5,2,3\n1.5,5,6\n", names), [[2, 3], [5, 6]])


def test_a_number_is_never_silently_both_a_name_and_a_place():
    with pytest.warns(UserWarning, match="write col2"):
        assert read("0,1,2\n5,6,7\n", ["2"]) == 7
    for name in ("2", "3"):
        with pytest.raises(of.InputError, match="counted from 1, as in col1"):
            read(",0,1\n0,5,6\n1,7,8\n", ["1", name])
    with pytest.raises(of.InputError, match="no column 4, but only 3"):
        read(CLEAN, ["4"])


def test_rows_are_skipped_and_dropped_and_still_counted(monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 999)
    data = "1,2,3\n" * 1500 + CLEAN.replace("\n1,", '\n9,9,9\n"\n1,') + "Total,x,y\n"
    options = {"skip": 1500, "dropped": [range(1503, 1505), range(1507, 10**15)]}
    assert_array_equal(read(data, **options), VALUES)
    with pytest.raises(of.InputError, match="row 1505, column 'flow'"):
        read(data.replace("2.25", "x"), **options)
    with pytest.raises(of.InputError, match="nothing is below row 9"):
        read(CLEAN, skip=9)
    assert_array_equal(read("flow\n1\n9\n2\n", ["flow"], dropped=[range(3, 4)]), [[1], [2]])


def test_without_a_header_no_sample_is_lost():
    for top in ("", "Run 3\n"):
        assert_array_equal(read(top + CLEAN.partition("\n")[2], ["col2", "col3"]), VALUES)


def test_names_may_be_numbers():
    assert_array_equal(read(",0,1\n0,5,6\n1,7,8\n", ["1"]), [[6], [8]])


def test_empty_cells_and_inner_empty_rows_are_missing():
    values = read("t,flow,rain\n,,\n1,,n/a\n,,\n3,4,NaN\n4,,\n,,\n")
    assert_array_equal(values, [[np.nan] * 2] * 3 + [[4, np.nan], [np.nan] * 2])


def test_in_a_lone_column_a_blank_line_is_missing():
    with pytest.warns(UserWarning, match="blank line is a missing sample"):
        assert_array_equal(read('flow\n1\n\n""\n2\n\n', ["flow"]), [[1], [np.nan], [np.nan], [2]])


def test_in_a_lone_column_a_bad_first_sample_is_not_silently_a_header():
    for cell in ("about 3", "inf"):
        with pytest.raises(of.InputError, match="row 2, column 'flow'"):
            read(f"flow\n{cell}\n2\n", ["flow"], hints=False)
    with pytest.warns(UserWarning, match="row 2 is taken as the header"):
        assert read("Nile\nflow\n2\n", ["flow"], hints=False) == 2


@pytest.mark.parametrize("hints", [True, False])
@pytest.mark.parametrize("cells", ["1,5\n2\n3,25\n", '"1,5"\n2\n"3,25"\n', "1.5\n2\n3.25\n"])
def test_a_lone_column_may_have_decimal_commas(cells, hints):
    assert_array_equal(read("flow\n" + cells, ["flow"], hints=hints), [[1.5], [2], [3.25]])


def test_a_mark_that_could_group_thousands_is_never_settled_silently():
    with pytest.raises(of.InputError, match=r"row 2, column 'flow'.*--decimal"):
        read("t\tflow\n0\t1,120\n1\t963\n", ["flow"])
    with pytest.warns(UserWarning, match="1,120 is read as 1.120"):
        assert read("t;flow\n0;1,120\n1;963\n", ["flow"])[0] == 1.12
    with pytest.warns(UserWarning, match="1.120 is read as 1.120"):
        assert read("t;flow\n0;1.120\n1;2.963\n", ["flow"])[0] == 1.12
    with pytest.raises(of.InputError, match="thousands separator"):
        read("t\tflow\n0\t1.120\n1\t963\n", ["flow"])
    assert read("t\tflow\n0\t1,120\n", ["flow"], decimal=".") == 1120
    assert read("t\tflow\n0\t1,120\n", ["flow"], decimal=",") == 1.12
    assert read("t\tflow\n0,5\t1,120\n", ["flow"]) == 1.12


@pytest.mark.parametrize("hints", [True, False])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.replace("2.25", "oops"), "row 3, column 'flow': 'oops' is not a number"),
        (CLEAN.replace("1.5", "about 1.5"), "row 2, column 'flow'"),
        ("Title\n\n" + CLEAN.replace("7", "#DIV/0!"), "row 6, column 'rain'"),
        (CLEAN.replace("7", "inf"), "row 4, column 'rain'"),
        (CLEAN.replace("7", "1e999"), "too large"),
        (CLEAN.replace("7", "1_0"), "not a number"),
        (CLEAN.replace("7", "10²"), "not a number"),
        (CLEAN.replace("7", "+-7"), "not a number"),
        (CLEAN.replace("7", "0x7"), "not a number"),
        (CLEAN.replace("7", "(7)"), "not a number"),
        (CLEAN.replace(".", ","), "row 2 has 4 cells, but the header has 3.*decimal comma"),
        (CLEAN.replace("2.25,", ""), "row 3 has 2 cells"),
        (GERMAN.replace("1000", "10.5"), "row 4, column 'flow'.*decimal mark ','"),
        (CLEAN.replace("2.25", '"2.25'), "row 3 has a misplaced or unclosed quote"),
        ('t,flow,rain,note\n0,1,2,"a\n1,2,3,b\n2,3,4,c"\n3,4,5,d\n', "row 2 opens a quote"),
        (CLEAN + CLEAN, "row 5, column 'flow': 'flow' is not"),
        (CLEAN.replace("flow", "flows"), "columns are t, flows, rain; did you mean 'flows'"),
        (CLEAN.replace("t,", "flow,"), "columns 1 and 2"),
        ("", "empty"),
        ("t,flow,rain\n", "no rows of numbers"),
        (b"PK\x03\x04 a workbook", "spreadsheet.*save it as CSV"),
        (bytes(range(256)), "binary"),
    ],
)
def test_a_fault_is_named(data, message, hints):
    with pytest.raises(of.InputError, match=message):
        read(data, hints=hints)


def test_an_endless_line_is_refused():
    with pytest.raises(of.InputError, match="line is longer"):
        read("1" * 5_000_000)


@pytest.mark.parametrize("encoding", ["no-such", "hex"])
def test_an_unknown_encoding_is_refused(encoding):
    with pytest.raises(of.InputError, match="not an encoding"):
        read(CLEAN, encoding=encoding)


def test_memory_does_not_grow_with_the_record(monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 2**12)

    def peak(rows):
        gap = b",\n" * rows
        record = Record(io.BytesIO(b"t,flow\n" + b"12,3.5\n" * rows + gap + b"1,2\n" + gap))
        tracemalloc.start()
        try:
            assert sum(len(block.rows) for block in record.blocks([1], [0])) == 2 * rows + 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(120_000) < 1.2 * peak(40_000)


NUMBER = st.floats(allow_infinity=False) | st.integers(-9999, 9999).map(float)


@settings(max_examples=60)
@given(
    rows=st.lists(st.tuples(NUMBER, NUMBER), min_size=1, max_size=8),
    note=st.sampled_from(["", "ok", 'a "b"', "x;y, z", "two\nlines", "é"]),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    chunk=st.integers(16, 400),
)
def test_any_dialect_reads_back_exactly_wherever_the_chunks_end(
    rows, note, separator, mark, end, quoting, encoding, chunk
):
    rows = [(0.5, 0.25), *rows] * (1 + 1100 // (len(rows) + 1))
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator="\r\n", quoting=quoting)
    writer.writerow(["t", "flow", "note", "rain"])
    for index, pair in enumerate(rows):
        flow, rain = ("" if np.isnan(x) else repr(x).replace(".", mark) for x in pair)
        writer.writerow([index, flow, note * (index % 7 == 0), rain])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "CHUNK_BYTES", chunk)
        assert_array_equal(read(stream.getvalue().replace("\r\n", end).encode(encoding)), rows)


PIECES = [*b',;\t|"\n\r .-:#e09\0\xff\xe2', *b"/()_"]


def test_a_mangled_record_gives_numbers_or_an_input_error():
    tally = Counter()

    @settings(max_examples=400)
    @given(
        form=st.sampled_from(sorted(FORMS)),
        edits=st.lists(
            st.tuples(
                st.integers(0, 120),
                st.integers(0, 6),
                st.lists(st.sampled_from(PIECES), max_size=4),
            ),
            max_size=5,
        ),
        hints=st.booleans(),
        dt=st.sampled_from([0.0, 1.0]),
        use_time=st.booleans(),
    )
    def check(form, edits, hints, dt, use_time):
        data = bytearray(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])
        for start, length, pieces in edits:
            data[start % (len(data) + 1) : start % (len(data) + 1) + length] = pieces
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                record = Record(io.BytesIO(data), ["flow"] * hints)
                last = len(record.layout.header) - 1
                times = find_time_columns(record.layout, [last])
                for block in record.blocks([last], times):
                    assert block.values.shape == (len(block.rows), 1)
                    assert not np.isinf(block.values).any()
                    if times:
                        clock = Clock(record.layout, times, dt, Timing(use=use_time))
                        clock.read(block.rows, block.carried, ".")
                        clock.report()
                        clock.ahead([1, 2])
            except of.InputError as error:
                tally["refused" if str(error) else "refused without a reason"] += 1
            else:
                tally["read"] += 1

    check()
    assert set(tally) == {"read", "refused"}
    assert min(tally.values()) > tally.total() / 8
