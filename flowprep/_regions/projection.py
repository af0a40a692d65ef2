"""Moving coordinates and shapes between longitude and latitude and other reference systems."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import shapely

from flowprep._base.arrays import Array, Floats

if TYPE_CHECKING:
    import pyproj

Bounds = tuple[float, float, float, float]  # west, south, east, north

LONLAT = "EPSG:4326"
METRES_PER_DEGREE = 111_320.0  # of latitude, and of longitude at the equator
_LONGEST_EDGE_METRES = 500.0  # an edge this short bends by under a centimetre in another system


def transform(x: Floats, y: Floats, source: str, target: str) -> tuple[Floats, Floats]:
    """Convert coordinates, east first. One that the target cannot hold becomes infinite."""
    if source == target or len(x) == 0:
        return x, y
    # pyproj reads an array of one as a scalar, which numpy refuses; a list is safe.
    new_x, new_y = _transformer(source, target).transform(
        *((x.tolist(), y.tolist()) if len(x) == 1 else (x, y))
    )
    return np.asarray(new_x, dtype=np.float64), np.asarray(new_y, dtype=np.float64)


def reproject(geometry: Array, source: str, target: str) -> Array:
    """Convert the vertices of shapes."""
    if source == target:
        return geometry
    moved: Array = shapely.transform(
        geometry, lambda xy: np.column_stack(transform(xy[:, 0], xy[:, 1], source, target))
    )
    return moved


def densify(geometry: Array, crs: str) -> Array:
    """Add vertices to long edges, so that they keep their course when reprojected."""
    dense: Array = shapely.segmentize(geometry, _LONGEST_EDGE_METRES / _metres_per_unit(crs))
    return dense


def lonlat_bounds(geometry: Array, crs: str) -> Bounds:
    """The extent of shapes, in longitude and latitude."""
    xy = shapely.get_coordinates(geometry if crs == LONLAT else densify(geometry, crs))
    lon, lat = transform(xy[:, 0], xy[:, 1], crs, LONLAT)
    return float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max())


def crs_text(crs: pyproj.CRS) -> str:
    """Spell a reference system as text that pyproj reads back unchanged."""
    return LONLAT if crs.equals(LONLAT, ignore_axis_order=True) else str(crs.srs)


def describe(bounds: Bounds) -> str:
    """Spell an extent for a message."""
    west, south, east, north = bounds
    return f"longitude {west:.3f} to {east:.3f}, latitude {south:.3f} to {north:.3f}"


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


@lru_cache(maxsize=16)
def _metres_per_unit(crs: str) -> float:
    if crs == LONLAT:
        return METRES_PER_DEGREE
    import pyproj

    system = pyproj.CRS(crs)
    if system.is_geographic:
        return METRES_PER_DEGREE
    return float(system.axis_info[0].unit_conversion_factor)
