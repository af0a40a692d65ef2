"""Arrow columns, and the way between them and NumPy arrays.

Whole columns cross through their buffers, without a copy. Arrow's own conversions copy a column
that has a null, and import pandas, which takes longer than counting a million trips.
"""

from collections import Counter
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from flowprep._base.arrays import Array, Floats, Indices, Mask

Column: TypeAlias = pa.Array | pa.ChunkedArray


def whole(column: Column) -> pa.Array:
    """The column as one array of plain values."""
    array = _in_one_piece(column)
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_number(kind: pa.DataType) -> bool:
    return any(
        test(kind) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    )


def as_text(column: Column) -> pa.Array:
    """The column as text. Values that have no plain spelling, such as structs, become null."""
    array = whole(column)
    try:
        return array.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.nulls(len(array), pa.string())


def values_of(column: Column, dtype: type[Any], fill: Any = None) -> Array:
    """A fixed-width column's values, perhaps read-only. A null is `fill`, or else arbitrary."""
    array = whole(column)
    if not len(array):
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
    if fill is None or not array.null_count:
        return values
    return np.where(_bits(array, 0), values, fill)


def floats_of(column: Column) -> Floats:
    """A float64 column's values, with NaN for null."""
    return values_of(column, np.float64, np.nan)


def mask_of(flags: Column, *, null: bool = False) -> Mask:
    """A boolean column's values, with `null` in place of each null."""
    array = whole(flags)
    if not len(array):
        return np.empty(0, bool)
    mask = _bits(array, 1)
    if array.null_count:
        mask = mask | ~_bits(array, 0) if null else mask & _bits(array, 0)
    return mask


def present_in(column: Column) -> Mask:
    """Which values are not null."""
    if column.null_count in (0, len(column)):
        return np.full(len(column), not column.null_count)
    return _bits(_in_one_piece(column), 0)


def codes_of(ids: Column) -> tuple[list[str], Indices]:
    """A column of ids as its distinct texts, and each row's index among them, or -1 for null."""
    if ids.null_count == len(ids):
        return [], np.full(len(ids), -1, np.int32)
    if not pa.types.is_dictionary(ids.type):
        ids = ids.dictionary_encode()
    if isinstance(ids, pa.ChunkedArray):
        ids = ids.unify_dictionaries().combine_chunks()
    return ids.dictionary.to_pylist(), values_of(ids.indices, np.int32, -1)


def count_codes(texts: list[str], codes: Indices) -> Counter[str]:
    """How many rows have each id, given what `codes_of` returns."""
    counts = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]
    return +Counter(dict(zip(texts, counts.tolist(), strict=True)))


def to_arrow(
    values: Array, kind: pa.DataType | None = None, present: Mask | None = None
) -> pa.Array:
    """Numbers or flags as a column, of their own type or of a `kind` as wide.

    Those that are not `present` are null.
    """
    kind = pa.from_numpy_dtype(values.dtype) if kind is None else kind
    data = _packed(values) if kind == pa.bool_() else pa.py_buffer(np.ascontiguousarray(values))
    validity = None if present is None or present.all() else _packed(present)
    return pa.Array.from_buffers(kind, len(values), [validity, data])


def _in_one_piece(column: Column) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _bits(array: pa.Array, buffer: int) -> Mask:
    """A bit for each value. Buffer 0 says which are present, and buffer 1 holds flags."""
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def _packed(mask: Mask) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))
