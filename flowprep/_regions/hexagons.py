"""H3 hexagons as regions."""

import math

import h3.api.basic_int as h3
import numpy as np
import shapely

from flowprep._base.arrays import Array, Floats, Indices
from flowprep._base.errors import FlowError
from flowprep._regions.h3_lattice import cells_at
from flowprep._regions.projection import LONLAT, METRES_PER_DEGREE, Bounds, describe
from flowprep._regions.regions import Regions, with_lookup

MAX_HEXAGONS = 250_000
FINEST = 15


class HexagonLocator:
    """Finds the hexagon that h3 itself gives for a point."""

    def __init__(self, regions: Regions, resolution: int) -> None:
        self._resolution = resolution
        self._position = {h3.str_to_int(name): index for index, name in enumerate(regions.ids)}
        margin = _edge_degrees(resolution) * np.array([-1, -1, 1, 1])
        self._bounds = shapely.total_bounds(regions.geometry) + margin

    def locate(self, lon: Floats, lat: Floats) -> Indices:
        """Return each point's hexagon, or -1."""
        west, south, east, north = self._bounds
        near = (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)
        cells, cell = cells_at(lon[near], lat[near], self._resolution)
        found = np.full(len(lon), -1, np.int32)
        found[near] = np.array([self._position.get(each, -1) for each in cells], np.int32)[cell]
        return found


def hexagon_regions(bounds: Bounds, resolution: int) -> Regions:
    """The hexagons that overlap an extent, in the order of their H3 ids."""
    if not 0 <= resolution <= FINEST:
        raise FlowError(f"--resolution {resolution} is not an H3 resolution. Give 0 to {FINEST}.")
    if (count := expected_count(bounds, resolution)) > MAX_HEXAGONS:
        raise FlowError(
            f"--resolution {resolution} would make about {count:,.0f} hexagons, and the limit is "
            f"{MAX_HEXAGONS:,}. Give --resolution {finest_within(bounds, MAX_HEXAGONS)} or lower, "
            "or a smaller --bbox."
        )
    # Points closer together than a hexagon is wide hit all but those that only graze the extent.
    west, south, east, north = bounds
    step = _edge_degrees(resolution) / 2
    lon, lat = np.meshgrid(
        np.linspace(west, east, int((east - west) * _narrowing(bounds) / step) + 2),
        np.linspace(south, north, int((north - south) / step) + 2),
    )
    hit = np.array(cells_at(lon.ravel(), lat.ravel(), resolution)[0])
    rim = np.ones(lon.shape, bool)
    rim[1:-1, 1:-1] = False
    grazing = [h3.grid_disk(cell, 1) for cell in cells_at(lon[rim], lat[rim], resolution)[0]]
    cells = np.unique(np.concatenate([hit, *grazing]))
    shapes = _outlines(cells.tolist(), (west + east) / 2)
    kept = np.isin(cells, hit) | shapely.intersects(shapes, shapely.box(*bounds))
    if np.abs(shapely.total_bounds(shapes[kept])[::2]).max() > 180:
        raise FlowError(
            f"Hexagons of --resolution {resolution} over {describe(bounds)} would cross the "
            "180th meridian. Give a higher --resolution or a smaller --bbox."
        )
    ids = [h3.int_to_str(cell) for cell in cells[kept].tolist()]
    regions = Regions(ids, "polygons", shapes[kept], LONLAT)
    return with_lookup(regions, {"by": "hexagon", "resolution": resolution})


def finest_within(bounds: Bounds, count: int) -> int:
    """The finest resolution at which about `count` hexagons, or fewer, cover an extent."""
    return max((r for r in range(FINEST + 1) if expected_count(bounds, r) <= count), default=0)


def expected_count(bounds: Bounds, resolution: int) -> float:
    """About how many hexagons cover an extent."""
    west, south, east, north = bounds
    edge = _edge_degrees(resolution)
    width, height = (east - west) * _narrowing(bounds) + edge, north - south + edge
    return width * height / (1.5 * math.sqrt(3) * edge**2)


def _edge_degrees(resolution: int) -> float:
    return float(h3.average_hexagon_edge_length(resolution, "m")) / METRES_PER_DEGREE


def _narrowing(bounds: Bounds) -> float:
    """A degree of longitude in degrees of latitude, where the extent is widest."""
    return math.cos(math.radians(min(max(0.0, bounds[1]), bounds[3])))


def _outlines(cells: list[int], middle: float) -> Array:
    rings = [h3.cell_to_boundary(cell) for cell in cells]
    lat, lon = np.array([corner for ring in rings for corner in ring]).T
    lon -= 360 * np.rint((lon - middle) / 360)
    owner = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    outlines: Array = shapely.polygons(shapely.linearrings(lon, lat, indices=owner))
    return outlines
