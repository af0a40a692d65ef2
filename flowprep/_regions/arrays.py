"""Names for the array types that regions and flows pass around, and one helper for ragged data."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Bounds = tuple[float, float, float, float]  # west, south, east, north


def expand(lengths: Array) -> tuple[Array, Array]:
    """Lay runs end to end; give each item's run and its position within that run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def run_starts(ordered: Array) -> Array:
    """Where each run of equal values begins in a sorted array."""
    first = np.ones(len(ordered), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return np.flatnonzero(first)
