"""Joining units into regions."""

import numpy as np
import shapely

from flowprep._base.arrays import Array, Indices
from flowprep._regions.metric import shapes_in_metres
from flowprep._regions.neighbours import GAP_METRES
from flowprep._regions.regions import Regions, with_units


def dissolve(units: Regions, labels: Indices) -> Regions:
    """Regions numbered from 0, where unit `i` lies in region `labels[i]`."""
    sizes = np.bincount(labels)
    groups = np.split(
        np.array(units.geometry)[np.argsort(labels, kind="stable")], sizes.cumsum()[:-1]
    )
    shapes = np.array(
        [shapely.union_all(group) if len(group) > 1 else group[0] for group in groups]
    )
    if units.kind != "cells":
        scale = shapely.length(units.geometry).sum() / shapely.length(shapes_in_metres(units)).sum()
        gap = GAP_METRES * float(scale)  # in the shapes' own unit
        shapes[sizes > 1] = _close_cracks(shapes[sizes > 1], gap)
    return with_units(Regions(range(len(shapes)), "polygons", shapes, units.crs), units, labels)


def _close_cracks(shapes: Array, gap: float) -> Array:
    """Fill the hairline gaps between a region's units, which would show as borders on a map."""
    grown = shapely.buffer(shapes, gap / 2, join_style="mitre")
    cracked = np.flatnonzero(shapely.length(shapes) - shapely.length(grown) > 4 * gap)
    closed = shapely.buffer(grown[cracked], -gap / 2, join_style="mitre")
    snapped = shapely.snap(closed, shapes[cracked], gap / 1e5)  # back onto the vertices as drawn
    closed = np.where(shapely.is_valid(snapped), snapped, closed)
    kept = shapely.area(closed) / shapely.area(shapes[cracked])
    sound = shapely.is_valid(closed) & (kept > 1 - 1e-5)
    shapes[cracked[sound]] = closed[sound]
    return shapes
