from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from flowprep._base.errors import FlowError
from support.tables import scan_source


def saved(files, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path := files.folder / "trips.xlsx")
    return path


def test_cells_are_spelled_as_in_a_csv_file(files):
    rows = [
        ["Trips of May"],
        [],
        ["id", "start", "day", "clock", "length", "lon"],
        [74, datetime(2024, 5, 1), date(2024, 5, 1), time(8, 5), timedelta(hours=25), 2.25],
        [],
        [
            "007",
            datetime(2024, 5, 1, 8, 30),
            date(2024, 5, 2),
            time(0),
            timedelta(seconds=61),
            None,
        ],
    ]
    (source,) = files.open(saved(files, trips=rows))
    read = scan_source(source)
    assert (source.stem, source.named, source.labels) == ("trips", True, tuple(rows[2]))
    assert read.numbers == [4, 6]
    assert read.rows == [
        ["74", "2024-05-01 00:00:00", "2024-05-01", "08:05:00", "25:00:00", "2.25"],
        ["007", "2024-05-01 08:30:00", "2024-05-02", "00:00:00", "00:01:01", None],
    ]


def test_each_visible_sheet_is_a_source(files):
    rows = [["x", "y"], [1, 2]]
    sources = files.open(saved(files, may=rows, hidden=rows, june=rows))
    assert [(source.stem, source.named) for source in sources] == [("may", False), ("june", False)]


def test_an_empty_or_truncated_workbook_is_refused(files):
    with pytest.raises(FlowError, match="is empty"):
        files.open(path := saved(files))
    with pytest.raises(FlowError, match="truncated or corrupt"):
        files.source(path.read_bytes()[:-200], "cut.xlsx")


def test_a_far_off_cell_is_refused_before_it_is_allocated(files):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path := files.folder / "a.xlsx")
    with pytest.raises(FlowError, match="1,048,576 rows by 16,384 columns"):
        files.open(path)
