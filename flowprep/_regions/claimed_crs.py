"""Checking that a file's coordinates can be in the reference system that it claims."""

from typing import Any

import numpy as np
import shapely

from flowprep._base.arrays import Array
from flowprep._base.errors import FlowError
from flowprep._regions.projection import LONLAT, crs_text, transform


class CrsError(FlowError):
    """The shapes were read, but where on Earth they lie is not known."""


def checked_crs(name: str, geometry: Array, claimed: Any, flag: str) -> str:
    """The reference system as text, if the coordinates can be in it."""
    xy = shapely.get_coordinates(geometry)
    if not np.isfinite(xy).all():
        raise FlowError(f"{name} has coordinates that are not finite. Export it again.")
    (left, bottom), (right, top) = xy.min(axis=0), xy.max(axis=0)
    span = f"x runs from {left:,.7g} to {right:,.7g} and y from {bottom:,.7g} to {top:,.7g}"
    reach_x, reach_y = np.abs(xy).max(axis=0)
    in_degrees = reach_x <= 180.000001 and reach_y <= 90.000001
    example = f"Name it with {flag}, such as {flag} {LONLAT if in_degrees else 'EPSG:2263'}."
    if claimed is None:
        raise CrsError(f"{name} has no CRS (coordinate reference system); {span}. {example}")
    crs, geographic, label = LONLAT, True, "WGS 84 longitude and latitude"
    if str(claimed) != LONLAT:
        import pyproj

        try:
            system = pyproj.CRS.from_user_input(claimed)
        except pyproj.exceptions.CRSError:
            raise CrsError(
                f"{name}: the CRS {str(claimed)[:60]!r} is not known. {example}"
            ) from None
        if len(system.axis_info) > 2:
            system = system.to_2d()
        if not (system.is_geographic or system.is_projected):
            raise CrsError(f"{name} has a CRS that is not tied to the Earth; {span}. {example}")
        crs, geographic, label = crs_text(system), system.is_geographic, system.name
    if geographic:
        fits = in_degrees
    else:
        corners = transform(np.array([left, right]), np.array([bottom, top]), crs, LONLAT)
        fits = bool(np.isfinite(corners).all()) and not (in_degrees and right - left < 10)
    if geographic and not fits and reach_x <= 90 and reach_y <= 180:
        raise CrsError(
            f"{name} cannot be in {label}: {span}. Longitude and latitude look swapped. "
            f"Swap them in the file, or name its true CRS with {flag}."
        )
    if not fits:
        raise CrsError(f"{name} claims a CRS ({label}) that it cannot be in: {span}. {example}")
    return crs
