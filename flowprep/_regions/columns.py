"""Arrow columns made straight from buffers.

``pyarrow.array`` imports pandas, which takes longer than counting a million trips.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from flowprep._regions.arrays import Array


def number_table(columns: Mapping[str, Array]) -> pa.Table:
    """A table of numeric arrays."""
    return pa.Table.from_arrays(list(map(number_column, columns.values())), names=list(columns))


def number_column(values: Array) -> pa.Array:
    """A column that shares a numeric array's memory."""
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def text_column(texts: Sequence[str]) -> pa.Array:
    """A column of text."""
    return binary_column([text.encode() for text in texts]).view(pa.string())


def binary_column(values: Sequence[bytes | None]) -> pa.Array:
    """A column of bytes, null where a value is None."""
    offsets = np.cumsum([0, *(len(value or b"") for value in values)]).astype(np.int32)
    present = np.packbits(np.array([v is not None for v in values], bool), bitorder="little")
    buffers = [present, offsets, b"".join(value or b"" for value in values)]
    return pa.Array.from_buffers(pa.binary(), len(values), list(map(pa.py_buffer, buffers)))
