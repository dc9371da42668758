"""Records in .xlsx files."""

import datetime
import io
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import obsfilt as of
from obsfilt._files.records import Format, Record

openpyxl = pytest.importorskip("openpyxl")

START = datetime.datetime(2024, 1, 31)
ROWS = [
    ["Run 3"],
    [],
    ["when", "flow", 'the "note"', "rain"],
    [START, 0.1 + 0.25, "a\tb\nc", True],
    [START + datetime.timedelta(seconds=0.5), None, None, "2.5"],
    [START + datetime.timedelta(seconds=1), 1e-20],
]


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def read(data, stream=io.BytesIO, **form):
    record = Record(stream(data), ["flow", "rain"], Format(**form))
    (block,) = record.blocks([record.layout.column(name) for name in ("flow", "rain")], [0])
    return block


@pytest.mark.parametrize("stream", [io.BytesIO, Pipe])
def test_the_sheet_with_the_wanted_names_is_read(stream):
    block = read(workbook(About=[["version", 2]], Data=ROWS), stream)
    assert_array_equal(block.values, [[0.35, 1], [np.nan, 2.5], [1e-20, np.nan]])
    assert list(block.rows) == [4, 5, 6]
    assert block.carried[0][:2] == ["2024-01-31 00:00:00", "2024-01-31 00:00:00.500000"]


def test_a_choice_between_sheets_is_announced_or_given():
    data = workbook(First=ROWS, Second=[["t", "flow", "rain"], [datetime.timedelta(1, 61), 7, 8]])
    with pytest.warns(UserWarning, match="'First' is read; --sheet"):
        assert len(read(data).rows) == 3
    for name in ("second", "2"):
        assert read(data, sheet=name).carried == [["24:01:01"]]
    with pytest.raises(of.InputError, match="the sheets are First, Second"):
        read(data, sheet="Third")


@pytest.mark.parametrize(("cell", "message"), [("=1+1", "formula without"), ("#DIV/0!", "#DIV")])
def test_a_cell_without_a_number_is_not_silently_missing(cell, message):
    with pytest.raises(of.InputError, match=f"row 7, column 'flow'.*{message}"):
        read(workbook(Data=[*ROWS, [START, cell, None, 1]]))


def test_a_damaged_workbook_is_an_input_error():
    source = zipfile.ZipFile(io.BytesIO(workbook(Data=ROWS)))
    for broken in ("xl/workbook.xml", "xl/worksheets/sheet1.xml"):
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as archive:
            for name in source.namelist():
                archive.writestr(name, source.read(name)[: -200 if name == broken else None])
        with pytest.raises(of.InputError, match="damaged"):
            read(stream.getvalue())


def test_a_missing_extra_says_what_to_install(monkeypatch):
    data = workbook(Data=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[xlsx\]: pip install openpyxl"):
        read(data)
