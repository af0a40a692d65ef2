"""Where the rows of delimited text begin and end.

A row is one line, unless a quoted field holds line breaks. Such a row must be well-formed, of the
table's width and of bounded length. Otherwise its quote is stray, and spoils only its own line.
As this rule looks only at nearby bytes, a file can be cut into blocks without reading all of it.
"""

import re

import numpy as np

from flowprep._base.arrays import Ints, Mask
from flowprep._tables import limits
from flowprep._tables.lines import matches, slices
from flowprep._tables.model import Dialect

_STEP = 1 << 18  # comparisons of this many bytes stay in the processor's cache


def count_lines(data: bytes) -> int:
    """The number of line feeds; several times faster than `bytes.count`."""
    values = np.frombuffer(data, np.uint8)
    steps = range(0, len(values), _STEP)
    return sum(int(np.count_nonzero(values[start : start + _STEP] == 10)) for start in steps)


def line_offsets(data: bytes) -> Ints:
    """Where each complete line begins, and where the last one ends."""
    return np.concatenate([[0], np.flatnonzero(np.frombuffer(data, np.uint8) == 10) + 1])


def escaped(delimiter: str) -> str:
    """A delimiter as both `re` and RE2 take it."""
    return f"\\x{ord(delimiter):02x}"


def name_pattern(name: str) -> str:
    """A column's name, for RE2. A very long one goes by its start, to keep the pattern small."""
    return re.escape(name[:64]) + ".*" * (len(name) > 64)


def field_pattern(delimiter: str, padded: bool = False) -> str:
    """One field as Arrow reads it: a quote counts only at the start."""
    mark = escaped(delimiter)
    bare = rf'(?:[^"{mark}\n][^{mark}\n]*)?'
    if padded:
        return rf'(?: *"(?:[^"]|"")*"{bare}| *(?:[^ "{mark}\n][^{mark}\n]*)?)'
    return rf'(?:"(?:[^"]|"")*"{bare}|{bare})'


def strict_row(delimiter: str, least: int, most: int) -> re.Pattern[bytes]:
    """A row of `least` to `most` fields whose quotes all close at the end of their field."""
    mark = escaped(delimiter)
    space = "" if delimiter == " " else " *+"
    field = rf'(?:{space}"(?:[^"]++|"")*+"{space}|(?!{space}")[^{mark}\n]*+)'
    return re.compile(rf"{field}(?:{mark}{field}){{{least - 1},{most - 1}}}+{mark}*+\r?\n".encode())


def open_lines(data: bytes, offsets: Ints, dialect: Dialect) -> Mask:
    """Which lines, read on their own, end inside a quoted field."""
    field = field_pattern(dialect.delimiter, dialect.padded)
    closed = rf"^{field}(?:{escaped(dialect.delimiter)}{field})*\n$"
    return ~matches(slices(data, offsets), closed)


def join_lines(data: bytes, offsets: Ints, is_open: Mask, dialect: Dialect) -> Mask:
    """Which lines begin a row: all but those that continue a quoted field."""
    begins = np.ones(len(is_open), np.bool_)
    row = strict_row(dialect.delimiter, dialect.least_width or dialect.width, dialect.width)
    delimiter = dialect.delimiter.encode()
    taken = 0
    for line in np.flatnonzero(is_open).tolist():
        start = int(offsets[line])
        if start < taken or not (found := row.match(data, start, start + limits.QUOTED_ROW_BYTES)):
            continue
        lines = found[0].split(b"\n")[:-1]
        # Two stray quotes in one column look like one long field, but one made of whole rows.
        if len(lines) > 2 and all(text.count(delimiter) == dialect.width - 1 > 0 for text in lines):
            continue
        begins[line + 1 : line + len(lines)] = False
        taken = found.end()
    return begins


def next_row(data: bytes, position: int, dialect: Dialect) -> int | None:
    """The first start of a row at or after `position` (at least 1), or None if no line ends.

    `data` begins with a row, or `QUOTED_ROW_BYTES` before `position` or earlier.
    """
    cut = data.find(b"\n", position - 1) + 1
    if not cut:
        return None
    behind = max(0, cut - limits.QUOTED_ROW_BYTES)
    if dialect.format != "csv" or data.find(b'"', behind, cut) < 0:
        return cut
    if behind:
        behind = data.find(b"\n", behind - 1) + 1
    window = data[behind : cut + limits.QUOTED_ROW_BYTES]
    offsets = line_offsets(window)
    is_open = open_lines(window, offsets, dialect) & (offsets[:-1] < cut - behind)
    starts = offsets[np.append(join_lines(window, offsets, is_open, dialect), True)] + behind
    return int(starts[np.searchsorted(starts, cut)])
