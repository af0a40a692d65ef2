"""Which polygon holds a point: the first that covers it, in the polygons' own reference system."""

import threading

import numpy as np
import shapely

from flowprep._base.arrays import Array, Floats, Indices
from flowprep._regions.boxes import BoxIndex
from flowprep._regions.lookup_raster import UNSURE, Edges, LookupRaster
from flowprep._regions.projection import LONLAT, Bounds, densify, transform

_CHUNK = 1 << 16  # points looked up at once, so that the temporaries stay in the CPU's cache
_CELLS_PER_POLYGON = 4000
_FEWEST_CELLS, _MOST_CELLS = 1 << 16, 1 << 22
_SMALLEST_MARGIN = 1e-9  # degrees, far above rounding error


class PolygonLocator:
    """Locates points by a lookup raster, and by GEOS where the raster is unsure."""

    def __init__(self, polygons: Array, crs: str) -> None:
        self._crs = crs
        # Prepared geometries build their index on first use, which two threads must not share.
        self._polygons = shapely.transform(polygons, lambda xy: xy)
        shapely.prepare(self._polygons)
        self._lock = threading.Lock()
        self._boxes = BoxIndex(shapely.bounds(polygons))
        self._raster: LookupRaster | None = None
        self._bounds: Bounds = (-np.inf, -np.inf, np.inf, np.inf)

        edges, margin = _lonlat_edges(polygons, crs)
        if margin < 0.01:  # else a border wraps round the globe, and only GEOS can be trusted
            west, south = edges.start.min(axis=0) - margin
            east, north = edges.start.max(axis=0) + margin
            self._bounds = (west, south, east, north)
            cells = min(max(_CELLS_PER_POLYGON * len(polygons), _FEWEST_CELLS), _MOST_CELLS)
            self._raster = LookupRaster(edges, _window(edges), cells, margin)

    def locate(self, lon: Floats, lat: Floats) -> Indices:
        """The index of the first polygon that covers each point, or -1."""
        found = np.full(len(lon), UNSURE, dtype=np.int32)
        if self._raster is not None:
            for start in range(0, len(lon), _CHUNK):
                chunk = slice(start, start + _CHUNK)
                found[chunk] = self._raster.look_up(lon[chunk], lat[chunk])
        unsure = np.flatnonzero(found == UNSURE)
        found[unsure] = -1
        west, south, east, north = self._bounds
        x, y = lon[unsure], lat[unsure]
        unsure = unsure[(x >= west) & (x <= east) & (y >= south) & (y <= north)]
        for start in range(0, len(unsure), _CHUNK):
            some = unsure[start : start + _CHUNK]
            found[some] = self._test(lon[some], lat[some])
        return found

    def _test(self, lon: Floats, lat: Floats) -> Indices:
        x, y = transform(lon, lat, LONLAT, self._crs)
        point, polygon = self._boxes.query(x, y)
        with self._lock:
            covers = shapely.intersects_xy(self._polygons[polygon], x[point], y[point])
        first = np.full(len(x), np.iinfo(np.uint32).max, dtype=np.uint32)  # -1 once signed
        np.minimum.at(first, point[covers], polygon[covers].astype(np.uint32))
        return first.view(np.int32)


def ring_edges(polygons: Array) -> Edges:
    """All edges of single polygons, holes included."""
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    first = np.flatnonzero(ring[1:] == ring[:-1])
    return Edges(xy[first], xy[first + 1], polygon[ring[first]])


def _lonlat_edges(polygons: Array, crs: str) -> tuple[Edges, float]:
    """The edges in degrees, and how far a true border may be from them."""
    if crs == LONLAT:
        return ring_edges(polygons), _SMALLEST_MARGIN
    native = ring_edges(densify(polygons, crs))
    start, end = (_moved(xy, crs, LONLAT) for xy in (native.start, native.end))
    # A border strays most at an edge's middle, and a change of datum may not reverse exactly.
    with np.errstate(invalid="ignore"):
        middle = (start + end) / 2
        error = np.abs(_moved((native.start + native.end) / 2, crs, LONLAT) - middle).max()
        sample = middle[:: len(middle) // 2000 + 1]
        error += np.abs(_moved(_moved(sample, LONLAT, crs), crs, LONLAT) - sample).max()
    return Edges(start, end, native.polygon), float(3 * error + _SMALLEST_MARGIN)


def _moved(xy: Floats, source: str, target: str) -> Floats:
    return np.column_stack(transform(xy[:, 0], xy[:, 1], source, target))


def _window(edges: Edges) -> Bounds:
    """Where most polygons are, so that a few far islands do not coarsen the raster."""
    starts = np.flatnonzero(np.diff(edges.polygon, prepend=-1))
    lows = np.sort(np.minimum.reduceat(edges.start, starts), axis=0)
    highs = np.sort(np.maximum.reduceat(edges.start, starts), axis=0)
    few = len(starts) // 50
    low, high = lows[few], highs[-1 - few]
    reach = (high - low).max() / 2
    west, south = lows[(lows >= low - reach).argmax(axis=0), [0, 1]]
    east, north = highs[(highs <= high + reach).sum(axis=0) - 1, [0, 1]]
    return west, south, east, north
