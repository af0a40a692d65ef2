import csv
import gzip
import io
from datetime import datetime

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowprep._base.errors import FlowError
from flowprep._tables.delimited import BAD_BYTES
from flowprep._tables.repair import STRAY_QUOTE, WRONG_WIDTH
from flowprep._tables.tasks import Scan, plan
from support.tables import HEADER, Files, as_text, scan_source, trips

ROWS = trips()
LINES = as_text(ROWS).encode().splitlines(keepends=True)
BLOCK_SIZES = [61, 500, 1 << 20]


def with_lines(changes):
    """The clean file with other bytes on some lines, counted from 1."""
    return b"".join(changes.get(number, line) for number, line in enumerate(LINES, 1))


def test_hints_give_types_and_one_bad_value_leaves_only_its_column_as_text(files):
    source = files.source(with_lines({41: b"039,2024-05-01 08:39:00,east,Main St\n"}))
    wanted = {1: pa.timestamp("ms"), 2: pa.float64()}
    first, last = (batch for task in plan(source, 1000) for batch in Scan(task, wanted))
    assert first.columns[2][0].as_py() == 2.25
    assert last.columns[2][-1].as_py() == "east"
    assert last.columns[1][-1].as_py() == datetime(2024, 5, 1, 8, 39)


@pytest.mark.parametrize("block_size", BLOCK_SIZES)
@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b"1,2024-05-01\n", WRONG_WIDTH),
        (b"1,2024-05-01 08:00:00,2,5,Main St\n", WRONG_WIDTH),
        (b'1,"2024-05-01 08:00:00,2.5,Main St\n', STRAY_QUOTE),
        (b'1,2024-05-01 08:00:00,2.5,"Main St\n', STRAY_QUOTE),
        (b"1,2024-05-01 08:00:00,2.5,Main \xff\n", BAD_BYTES),
    ],
)
def test_a_bad_line_costs_one_row(files, line, reason, block_size):
    read = files.read(with_lines(dict.fromkeys([9, 20, 41], line)), block_size=block_size)
    text = line.decode(errors="backslashreplace").strip()
    assert read.malformed == [(number, reason, text) for number in (9, 20, 41)]
    assert read.rows == [row for number, row in enumerate(ROWS, 2) if number not in (9, 20, 41)]
    assert read.texts == [LINES[number - 1].decode().strip() for number in read.numbers]


def test_two_stray_quotes_do_not_swallow_the_rows_between(files):
    changes = {5: b'1,2024-05-01,2.5,"Main\n', 30: b'2,2024-05-01,2.5,Main 5"\n'}
    read = files.read(with_lines(changes))
    assert (len(read.rows), [row[0] for row in read.malformed]) == (39, [5])


def test_a_bad_byte_in_an_unwanted_column_costs_nothing(files):
    read = files.read(with_lines({9: b"007,2024-05-01,2.5,\xff\n"}), wanted={0: None})
    assert read.rows == [row[:1] for row in ROWS]


@pytest.mark.parametrize("block_size", BLOCK_SIZES)
@pytest.mark.parametrize("wanted", [None, {2: pa.float64()}, {0: None}])
@pytest.mark.parametrize(
    "filler",
    [
        b"\n",
        b",,,\r\n",
        b" , ,,\n",
        b'"","","",""\n',
        LINES[0],
        b'\xef\xbb\xbf"ID",Start,LON,station\n',
    ],
)
def test_empty_rows_and_repeated_headers_are_no_rows(files, filler, wanted, block_size):
    read = files.read(with_lines({10: filler + LINES[9]}), block_size=block_size, wanted=wanted)
    assert read.numbers == [*range(2, 10), *range(11, 43)]
    assert not read.malformed


def test_empty_fields_after_the_last_column_are_harmless(files):
    assert files.read(with_lines({7: LINES[6].strip() + b",,\n"})).rows == ROWS


def test_line_breaks_in_quotes_survive_cuts_far_into_a_file(files):
    rows = trips(16_000, ['a\n1,2024-05-01,2.5,looks like a row\n"b"', "\n", "plain"])
    text = io.StringIO()
    csv.writer(text).writerows([HEADER, *rows])
    data = text.getvalue().encode()
    plain = files.read(data, block_size=100_003)
    assert plain.rows == rows
    assert plain == files.read(gzip.compress(data), block_size=70_001)


CELLS = st.text(alphabet='ab ,;"\né', min_size=1, max_size=6)


@given(st.lists(st.tuples(CELLS, CELLS), max_size=12), st.integers(20, 300), st.booleans())
def test_well_formed_text_reads_as_the_csv_module_wrote_it(tmp_path_factory, cells, size, packed):
    rows = [[str(n), first, "2.5", second] for n, (first, second) in enumerate(cells)]
    rows = ROWS[:5] + rows
    text = io.StringIO()
    csv.writer(text).writerows([HEADER, *rows])
    data = text.getvalue().encode()
    files = Files(tmp_path_factory.mktemp("csv"))
    read = files.read(gzip.compress(data) if packed else data, block_size=size)
    assert (read.rows, read.malformed) == (rows, [])


PIECES = st.sampled_from(
    [
        *(bytes([byte]) for byte in b',,;\t "\n\n1a#\xff\0'),
        b"\r\n",
        b"2024-05-01",
        b"1,5",
        *LINES[:3],
    ]
)


@settings(max_examples=150)
@given(st.lists(PIECES, max_size=40).map(b"".join), st.booleans(), st.integers(7, 90))
def test_any_bytes_are_refused_or_accounted_for(tmp_path_factory, junk, below_rows, size):
    data = b"".join(LINES[:9]) * below_rows + junk
    try:
        source = Files(tmp_path_factory.mktemp("fuzz")).source(data)
    except FlowError:
        return
    read = scan_source(source)
    assert scan_source(source, size) == read
    if source.dialect.encoding.startswith("utf-16"):
        return
    seen = [(row, text) for row, _, text in read.malformed]
    seen += zip(read.numbers, read.texts, strict=True)
    covered = [row + extra for row, text in seen for extra in range(text.count("\n") + 1)]
    assert len(covered) == len(set(covered))
    lines = data.split(b"\n")
    header = {cell.strip('# "') for cell in source.dialect.header or ()}
    for number in set(range(source.dialect.skip_lines + 1, len(lines) + 1)) - set(covered):
        left = lines[number - 1].decode(source.dialect.encoding, "replace")
        for name in sorted(header, key=len, reverse=True):
            left = left.replace(name, "")
        assert not left.strip(',;\t "\r\0#'), f"line {number} was lost"
