"""A block's lines as an Arrow array, so that none of them becomes a Python object."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flowprep._base.arrays import Ints, Mask
from flowprep._base.columns import Column, mask_of, to_arrow
from flowprep._tables.model import MALFORMED


def matches(column: Column, pattern: str | bytes, *, null: bool = False) -> Mask:
    """Which values an RE2 pattern is found in."""
    return mask_of(pc.match_substring_regex(column, pattern), null=null)


def slices(data: bytes, offsets: Ints) -> pa.Array:
    """The bytes between each offset and the next, without a copy."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)


def joined(values: pa.Array) -> bytes:
    """All values of a binary array, end to end."""
    if not len(values):
        return b""
    offsets = np.frombuffer(values.buffers()[1], np.int32, len(values) + 1, values.offset * 4)
    return bytes(memoryview(values.buffers()[2])[offsets[0] : offsets[-1]])


def readable(lines: pa.Array) -> pa.Array:
    """Lines as text without their endings; bytes that are not UTF-8 are spelled out."""
    try:
        text = lines.cast(pa.string())
    except pa.ArrowInvalid:
        decoded = [line.decode(errors="backslashreplace") for line in lines.to_pylist()]
        text = pa.array(decoded, pa.string())
    return pc.utf8_rtrim(text, characters="\r\n")


def malformed_rows(rows: Ints, reason: str, lines: pa.Array) -> pa.Table:
    """Rows that share one reason for being left out."""
    columns = [to_arrow(rows), pa.repeat(reason, len(rows)), readable(lines)]
    return pa.Table.from_arrays(columns, schema=MALFORMED)
