"""The extent of records, without their far outliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowprep._base.arrays import Array, Floats
from flowprep._regions.projection import Bounds

_BINS_PER_DEGREE = 1000


@dataclass(frozen=True)
class Histogram:
    """Exact counts by bin, so that the result cannot depend on the order of the records."""

    bins: Array  # those that hold something, in order
    counts: Array

    @classmethod
    def of(cls, degrees: Floats) -> Histogram:
        scaled = degrees * _BINS_PER_DEGREE
        np.rint(scaled, out=scaled)
        first = int(scaled.min())
        scaled -= first
        counts = np.bincount(scaled.astype(np.intp))
        bins = np.flatnonzero(counts)
        return cls(bins + first, counts[bins])

    def __add__(self, other: Histogram) -> Histogram:
        bins, index = np.unique(np.concatenate([self.bins, other.bins]), return_inverse=True)
        return Histogram(bins, np.bincount(index, np.concatenate([self.counts, other.counts])))

    def core(self, tail: float) -> tuple[int, int]:
        """The first and last bin once a share `tail` is cut from each side."""
        below = np.cumsum(self.counts)
        first = np.searchsorted(below, tail * below[-1], "right")
        return int(self.bins[first]), int(self.bins[np.searchsorted(below, (1 - tail) * below[-1])])

    def within(self, low: float, high: float) -> Histogram:
        kept = (self.bins >= low) & (self.bins <= high)
        return Histogram(self.bins[kept], self.counts[kept])


def histograms(lon: Floats, lat: Floats) -> tuple[Histogram, Histogram]:
    """The spread of some points along each axis."""
    return Histogram.of(lon), Histogram.of(lat)


def add_histograms(
    left: tuple[Histogram, Histogram], right: tuple[Histogram, Histogram]
) -> tuple[Histogram, Histogram]:
    """The spread of two sets of points together."""
    return left[0] + right[0], left[1] + right[1]


def usual_extent(lon: Histogram, lat: Histogram) -> Bounds:
    """The extent of all points that are near the bulk of them."""
    # First drop what is in another part of the world, which may be several percent; then what
    # lies more than half the city's size beyond the middle 99%. A reach is at least some bins.
    for tail, sizes, least in ((0.1, 10.0, 500), (0.005, 0.5, 20)):
        (west, east), (south, north) = lon.core(tail), lat.core(tail)
        reach = max(sizes * max(east - west, north - south), least)
        lon, lat = lon.within(west - reach, east + reach), lat.within(south - reach, north + reach)
    return (
        max((int(lon.bins[0]) - 1) / _BINS_PER_DEGREE, -180.0),
        max((int(lat.bins[0]) - 1) / _BINS_PER_DEGREE, -90.0),
        min((int(lon.bins[-1]) + 1) / _BINS_PER_DEGREE, 180.0),
        min((int(lat.bins[-1]) + 1) / _BINS_PER_DEGREE, 90.0),
    )
