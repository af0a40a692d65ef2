"""Between Arrow columns and NumPy arrays, and the text that stands for a blank."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Column: TypeAlias = pa.Array | pa.ChunkedArray
Mask = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

# In lower case.
BLANKS = frozenset(
    {"", "-", "--", "?", "–", "—", "\\n", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none"}
    | {"null", "(null)", "nil"}
)
_ZERO = ord("0")


def whole(column: Column) -> pa.Array:
    """The column as one array of plain values."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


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


def tidy_text(column: Column) -> pa.Array:
    """The column as text, with full-width digits and special spaces in their plain forms."""
    text = as_text(column)
    data = text.buffers()[2]
    if data is not None and np.frombuffer(data, np.uint8).max(initial=0) > 127:
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
    return text


def values_of(array: pa.Array, dtype: type[Any], fill: Any) -> NDArray[Any]:
    """A fixed-width array's values, with `fill` for null. It may be a read-only view."""
    if not len(array):
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
    return np.where(mask_of(array.is_valid()), values, fill) if array.null_count else values


def mask_of(flags: pa.Array) -> Mask:
    """A boolean array as a mask, in which null is false."""
    if not len(flags):
        return np.empty(0, bool)
    if flags.null_count:
        flags = pc.and_kleene(flags, flags.is_valid())
    bits = np.unpackbits(np.frombuffer(flags.buffers()[1], np.uint8), bitorder="little")
    return bits[flags.offset : flags.offset + len(flags)].view(bool)


def to_arrow(values: NDArray[Any], kind: pa.DataType, present: Mask | None = None) -> pa.Array:
    """Wrap values of the width of `kind` without a copy. Those not `present` are null."""

    def packed(mask: Mask) -> pa.Buffer:
        return pa.py_buffer(np.packbits(mask, bitorder="little"))

    data = packed(values) if kind == pa.bool_() else pa.py_buffer(np.ascontiguousarray(values))
    validity = None if present is None or present.all() else packed(present)
    return pa.Array.from_buffers(kind, len(values), [validity, data])


def median(values: Floats) -> float:
    """The middle value, or 0 if there is none. NumPy's own imports its masked arrays first."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0


def map_distinct(column: Column, convert: Callable[[str], float], dtype: type[Any]) -> NDArray[Any]:
    """`convert` of each value's text, called once per distinct value. Null is the empty text."""
    encoded = whole(column).dictionary_encode()
    results = [convert(text or "") for text in [*as_text(encoded.dictionary).to_pylist(), ""]]
    return np.array(results, dtype).take(values_of(encoded.indices, np.int32, -1))


@dataclass(frozen=True)
class ShapeGroup:
    """The values of a text column that differ only in their digits."""

    shape: str  # the text, with every digit as 0
    rows: NDArray[np.intp]
    _data: NDArray[np.uint8]
    _starts: NDArray[np.intp]

    def number(self, span: tuple[int, int]) -> Ints:
        """The whole number that each value has at this span of the shape."""
        first = len(self.shape[: span[0]].encode())
        total = np.zeros(len(self.rows), np.int64)
        for position in range(first, first + span[1] - span[0]):
            total *= 10
            total += self._data[position:].take(self._starts) - _ZERO
        return total


def group_by_shape(text: pa.Array) -> Iterator[ShapeGroup]:
    """Split the values that are not null by shape.

    A column of dates has few shapes however it is spelt. So Python can work out each shape's
    grammar once, and NumPy read its digits from fixed positions.
    """
    if text.null_count == len(text):
        return
    validity, offsets, buffer = text.buffers()
    data = np.frombuffer(buffer or b"", np.uint8)
    digits = data - np.uint8(_ZERO)
    digits *= digits < 10
    buffers = [validity, offsets, pa.py_buffer(data - digits)]
    shapes = pa.Array.from_buffers(pa.string(), len(text), buffers, offset=text.offset)
    encoded = shapes.dictionary_encode()
    count = len(encoded.dictionary)
    codes = values_of(encoded.indices, np.int32, count)
    order = np.argsort(codes.astype(np.uint16) if count < 2**16 else codes, kind="stable")
    starts = np.frombuffer(offsets, np.int32)[text.offset :][order].astype(np.intp)
    ends = np.cumsum(np.bincount(codes, minlength=count)).tolist()
    for shape, begin, end in zip(encoded.dictionary.to_pylist(), [0, *ends], ends, strict=False):
        yield ShapeGroup(shape, order[begin:end], data, starts[begin:end])
