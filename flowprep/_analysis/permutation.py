"""The conditional permutation test of local Moran's I.

esda's own test counts a tie as evidence. Flows are full of ties, so on a quiet night it finds
clusters among the empty cells. Here a tie counts against the cluster. And because all units with
the same number of neighbours share their draws, a million permutations take about a second.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from flowprep._base.arrays import Floats, Ints

MAX_PERMUTATIONS = 999_999
_TIE = 1e-9  # in standard deviations; the order of a sum changes its last digits
_BLOCK_VALUES = 2_000_000


def enough_permutations(units: int, rate: float) -> int:
    """So many that a single unit can pass the false discovery rate: 2 / (P + 1) < rate / units."""
    thousands = int(2 * units / rate) // 1000 + 1
    return min(max(thousands * 1000 - 1, 9_999), MAX_PERMUTATIONS)


def tail_shares(
    z: Floats, neighbours: sparse.csr_array, permutations: int, seed: int
) -> tuple[Floats, Floats]:
    """For each unit, how often random other units sum to at least, and at most, its neighbours."""
    units = len(z)
    sizes = np.diff(neighbours.indptr)
    actual = neighbours @ z
    low, high = actual - _TIE, actual + _TIE
    above, below = np.ones(units), np.ones(units)  # the actual arrangement counts as one draw
    for draws in _draws(units, int(sizes.max()) + 1, permutations, seed):
        sums = np.cumsum(z[draws], axis=1)
        for size in np.unique(sizes[sizes > 0]):
            members = np.flatnonzero(sizes == size)
            ranked = np.sort(sums[:, size - 1])
            above[members] += len(ranked) - np.searchsorted(ranked, low[members], "left")
            below[members] += np.searchsorted(ranked, high[members], "right")
        # A unit cannot be its own neighbour: where it drew itself, the next draw takes its place.
        row, place = np.nonzero(np.arange(draws.shape[1]) < sizes[draws])
        unit = draws[row, place]
        counted = sums[row, sizes[unit] - 1]
        instead = sums[row, sizes[unit]] - z[unit]
        above += np.bincount(unit, 1.0 * (instead >= low[unit]) - (counted >= low[unit]), units)
        below += np.bincount(unit, 1.0 * (instead <= high[unit]) - (counted <= high[unit]), units)
    return above / (permutations + 1), below / (permutations + 1)


def _draws(units: int, size: int, count: int, seed: int) -> Iterator[Ints]:
    """Blocks of rows, each a sample of `size` units without replacement, cut from shuffles."""
    generator = np.random.default_rng(seed)
    per_shuffle = units // size
    while count > 0:
        shuffles = min(max(_BLOCK_VALUES // units, 1), -(-count // per_shuffle))
        shuffled = generator.permuted(np.tile(np.arange(units), (shuffles, 1)), axis=1)
        block = shuffled[:, : per_shuffle * size].reshape(-1, size)[:count]
        count -= len(block)
        yield block
