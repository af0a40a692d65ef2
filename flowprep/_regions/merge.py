"""Merge adjacent units that exchange the most flow (DeFlow-Net eq. 3)."""

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flowprep._base.arrays import Array, Indices

_NOTHING = np.empty(0, np.int32)


@dataclass(frozen=True)
class Merged:
    """Which region each unit went to. Regions are numbered in the order of their first unit."""

    labels: Indices
    held_by_share: bool  # two neighbours were left apart that `max_share` forbids to merge

    @property
    def count(self) -> int:
        """The number of regions."""
        return int(self.labels.max()) + 1


def merge_units(
    moves: sparse.csr_array,
    adjacency: sparse.csr_array,
    *,
    alpha: float | None,
    target: int | None,
    max_share: float,
) -> Merged:
    """Merge the most similar adjacent pair, update, and repeat.

    S = 2 (x_ij + x_ji) / (in_i + out_i + in_j + out_j), over moves between different units.
    Merging ends when no pair has S > `alpha`, or `target` regions remain. Without `alpha`, pairs
    that exchange nothing follow, the smallest first. Ties go to the pair with the earliest units.
    """
    state = _State(moves, adjacency, alpha, max_share)
    remaining = len(state.label)
    while remaining > (target or 1) and (pair := state.best_pair()):
        state.merge(*pair)
        remaining -= 1
    labels = np.unique(state.label, return_inverse=True)[1].astype(np.int32)
    return Merged(labels, state.held_by_share())


class _State:
    """Regions under way, each known by its first unit.

    A region ranks its neighbours whenever it changes, and only the head of each ranking is on the
    heap. A pair is therefore up to date in the ranking of whichever of the two changed last.
    """

    def __init__(
        self,
        moves: sparse.csr_array,
        adjacency: sparse.csr_array,
        alpha: float | None,
        max_share: float,
    ) -> None:
        units = moves.shape[0]
        exchange = sparse.csr_array(moves + moves.T)
        exchange.sort_indices()
        self.alpha = -1.0 if alpha is None else alpha
        self.flow = np.asarray(exchange.sum(axis=1) - exchange.diagonal(), np.float64)
        self.flow_limit = max_share * self.flow.sum()
        self.label = np.arange(units, dtype=np.int32)
        self.members = list(self.label.reshape(-1, 1).copy())
        self.size = np.ones(units)
        self.clock = 0  # merges so far
        self.changed = [0] * units  # by the clock
        # Distant partners are kept too: they become neighbours as regions grow.
        self.partners = np.split(exchange.indices, exchange.indptr[1:-1])
        self.exchanged = np.split(exchange.data, exchange.indptr[1:-1])
        self.neighbours = np.split(adjacency.indices, adjacency.indptr[1:-1])
        # Rows of (-S, the flow and units of a pair that exchanges nothing, first, second).
        self.ranking: list[Array] = [_NOTHING] * units
        self.heap: list[list[float]] = []  # such a row, then its region and the clock
        for unit in range(units):
            self._rank(unit)

    def best_pair(self) -> tuple[int, int] | None:
        while self.heap:
            first, second, region, ranked = map(int, heapq.heappop(self.heap)[3:])
            if max(self.changed[first], self.changed[second]) <= ranked:
                return first, second
            if self.changed[region] == ranked:
                self._offer_next(region)
        return None

    def merge(self, kept: int, gone: int) -> None:
        def joined(lists: list[Array]) -> Array:
            both = np.concatenate([lists[kept], lists[gone]])
            lists[gone] = _NOTHING
            return both

        self.clock += 1
        self.changed[kept] = self.changed[gone] = self.clock
        self.label[self.members[gone]] = kept
        self.members[kept] = joined(self.members)
        self.flow[kept] += self.flow[gone]
        self.size[kept] += self.size[gone]
        neighbours = np.unique(self.label[joined(self.neighbours)])
        self.neighbours[kept] = neighbours[neighbours != kept]
        partners, exchanged = self.label[joined(self.partners)], joined(self.exchanged)
        if 16 * len(partners) > len(self.label):  # then a pass over all units beats a sort
            sums = np.bincount(partners, exchanged)
            self.partners[kept] = np.flatnonzero(sums > 0)
            self.exchanged[kept] = sums[self.partners[kept]]
        else:
            self.partners[kept], position = np.unique(partners, return_inverse=True)
            self.exchanged[kept] = np.bincount(position, exchanged)
        self._rank(kept)

    def held_by_share(self) -> bool:
        one = self.label.repeat([len(others) for others in self.neighbours])
        other = self.label[np.concatenate(self.neighbours)]
        return bool((self.flow[one] + self.flow[other] > self.flow_limit).any())

    def _rank(self, region: int) -> None:
        others, partners = self.neighbours[region], self.partners[region]
        exchanged = np.zeros(len(others))
        if len(partners):
            at = np.minimum(partners.searchsorted(others), len(partners) - 1)
            exchanged = self.exchanged[region][at] * (partners[at] == others)
        flow = self.flow[region] + self.flow[others]
        idle = exchanged == 0
        similarity = 2 * exchanged / (flow + idle)
        size = self.size[region] + self.size[others]
        ends = np.minimum(region, others), np.maximum(region, others)
        keys = np.array([-similarity, flow * idle, size * idle, *ends])
        keys = keys[:, (flow <= self.flow_limit) & (similarity > self.alpha)]
        self.ranking[region] = keys.T[np.lexsort(keys[::-1])]
        self._offer_next(region)

    def _offer_next(self, region: int) -> None:
        if len(ranking := self.ranking[region]):
            heapq.heappush(self.heap, [*ranking[0].tolist(), region, self.changed[region]])
            self.ranking[region] = ranking[1:]
