"""Conversions between NumPy and Arrow through buffers, as pyarrow's own would import pandas."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flowprep._tables.model import MALFORMED, Indices

Mask = NDArray[np.bool_]


def from_indices(indices: Indices) -> pa.Array:
    """An int64 array."""
    values = np.ascontiguousarray(indices, np.int64)
    return pa.Array.from_buffers(pa.int64(), len(values), [None, pa.py_buffer(values)])


def to_indices(array: pa.Array) -> Indices:
    """The values of an integer array without nulls."""
    if not len(array):
        return np.empty(0, np.int64)
    array = array.cast(pa.int64())
    return np.frombuffer(array.buffers()[1], np.int64, len(array), array.offset * 8)


def to_mask(array: pa.Array, *, null: bool = False) -> Mask:
    """The values of a boolean array, with `null` in place of each null."""
    if not len(array):
        return np.empty(0, np.bool_)
    bits = np.unpackbits(np.frombuffer(array.buffers()[1], np.uint8), bitorder="little")
    mask = bits[array.offset : array.offset + len(array)].view(np.bool_)
    if array.null_count:
        mask[to_mask(array.is_null())] = null
    return mask


def matches(array: pa.Array, pattern: str | bytes, *, null: bool = False) -> Mask:
    """Which values an RE2 pattern is found in."""
    return to_mask(pc.match_substring_regex(array, pattern), null=null)


def take(array: pa.Array, indices: Indices) -> pa.Array:
    """The values at these positions."""
    return array.take(from_indices(indices))


def slices(data: bytes, offsets: Indices) -> pa.Array:
    """The bytes between each offset and the next, without a copy."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)


def joined(values: pa.Array) -> bytes:
    """All values of a binary array, end to end."""
    if not len(values):
        return b""
    offsets = np.frombuffer(values.buffers()[1], np.int32, len(values) + 1, values.offset * 4)
    return bytes(memoryview(values.buffers()[2])[offsets[0] : offsets[-1]])


def single(column: pa.ChunkedArray) -> pa.Array:
    """A column in one piece."""
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


def readable(lines: pa.Array) -> pa.Array:
    """Lines as text without their endings; bytes that are not UTF-8 are spelled out."""
    try:
        text = lines.cast(pa.string())
    except pa.ArrowInvalid:
        decoded = [line.decode(errors="backslashreplace") for line in lines.to_pylist()]
        text = pa.array(decoded, pa.string())
    return pc.utf8_rtrim(text, characters="\r\n")


def malformed_rows(rows: Indices, reason: str, lines: pa.Array) -> pa.Table:
    """Rows that share one reason for being left out."""
    encoded = reason.encode()
    reasons = take(slices(encoded, np.array([0, len(encoded)])), np.zeros(len(rows), np.int64))
    columns = [from_indices(rows), reasons.cast(pa.string()), readable(lines)]
    return pa.Table.from_arrays(columns, schema=MALFORMED)
