"""Regions in metres, for the rules that speak of distances."""

import numpy as np
import shapely

from flowprep._base.arrays import Array
from flowprep._regions.projection import LONLAT, reproject, transform
from flowprep._regions.regions import Regions


def utm_zone(regions: Regions) -> str:
    """The UTM zone in the middle of the regions."""
    bounds = shapely.bounds(regions.geometry)
    x, y = np.nanmedian((bounds[:, :2] + bounds[:, 2:]) / 2, axis=0)[:, None]
    lon, lat = transform(x, y, regions.crs or LONLAT, LONLAT)
    return f"EPSG:{(32601 if lat[0] >= 0 else 32701) + int((lon[0] + 180) // 6) % 60}"


def shapes_in_metres(regions: Regions) -> Array:
    """The regions' shapes in their UTM zone."""
    return reproject(np.array(regions.geometry), regions.crs or LONLAT, utm_zone(regions))
