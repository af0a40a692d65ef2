"""A fine raster over polygons that settles nearly every point without a geometric test.

A cell that no edge touches lies in one polygon, or in none. In any other cell, all the edges lie
in a straight band, which is thin unless borders meet there. The part of the cell on either side of
the band is convex and free of edges, so it lies in the same polygon as the cell's farthest corner
on that side. Only points within a band are left unsure.
"""

import math
from dataclasses import dataclass

import numpy as np

from flowprep._base.arrays import Array, Floats, Indices, expand
from flowprep._regions.projection import Bounds

UNSURE = -2
_STRIDE = 0.8  # in cells; with both margins, a stretch of an edge spans at most 2 by 2 cells
_WIDEST_MARGIN = 0.09  # in cells
_BATCH = 1 << 21  # corners painted at once, which bounds memory where polygons overlap


@dataclass(frozen=True)
class Edges:
    """The straight edges of polygons' rings."""

    start: Floats  # (edges, 2)
    end: Floats
    polygon: Array  # (edges,)


class LookupRaster:
    """About `cells` cells over `window`; true borders are within `margin` of `edges`."""

    def __init__(self, edges: Edges, window: Bounds, cells: int, margin: float) -> None:
        west, south, east, north = window
        size = max(
            math.sqrt((east - west) * (north - south) / cells),
            max(east - west, north - south) / 16_384,
            margin / _WIDEST_MARGIN,
        )
        # One ring of unsure cells around the window takes every point that is beyond it.
        self._origin = (west - 1.5 * size, south - 1.5 * size)
        self._scale = 1 / size
        self._cols = int((east - west) / size) + 4
        self._rows = int((north - south) / size) + 4
        scaled = Edges(
            (edges.start - self._origin) * self._scale,
            (edges.end - self._origin) * self._scale,
            edges.polygon,
        )
        corners = paint(scaled, self._rows + 1, self._cols + 1)
        cell, bands = _bands(scaled, self._rows, self._cols, margin * self._scale + 1e-7)
        row, col = np.divmod(cell, self._cols)
        right, up = (bands[:, 0] > 0).astype(np.intp), (bands[:, 1] > 0).astype(np.intp)
        sides = [corners[row + 1 - up, col + 1 - right], np.full(len(cell), UNSURE)]
        sides.append(corners[row + up, col + right])
        # Band 0 is the ring's. Each band has three answers: below, within and above it.
        self._bands = np.vstack([[0, 0, -np.inf, np.inf], bands])
        self._sides = np.vstack([[UNSURE] * 3, np.column_stack(sides)]).astype(np.int32).ravel()
        table = corners[:-1, :-1].copy()  # a polygon, -1 for none, or -2 minus a band's number
        table[row, col] = -3 - np.arange(len(cell))
        table[[0, -1], :] = table[:, [0, -1]] = -2
        self._table = table.ravel()

    def look_up(self, x: Floats, y: Floats) -> Indices:
        """The first polygon that covers each point, -1 for none, or `UNSURE`."""
        x = _to_cells(x, self._origin[0], self._scale, self._cols)
        y = _to_cells(y, self._origin[1], self._scale, self._rows)
        cell = y.astype(np.int32)
        cell *= self._cols
        cell += x.astype(np.int32)
        found: Indices = self._table.take(cell)
        near = np.flatnonzero(found < -1)
        band = (-2 - found.take(near)).astype(np.intp)
        normal_x, normal_y, low, high = self._bands.take(band, axis=0).T
        distance = normal_x * x.take(near) + normal_y * y.take(near)
        found[near] = self._sides.take(3 * band + (distance >= low) + (distance > high))
        return found


def paint(edges: Edges, rows: int, cols: int) -> Indices:
    """For each whole (y, x), the first polygon around it, or -1. On an edge, it may be either."""
    (x0, y0), (x1, y1) = edges.start.T, edges.end.T
    first = np.ceil(np.minimum(y0, y1)).clip(0, rows).astype(np.int64)
    last = np.ceil(np.maximum(y0, y1)).clip(0, rows).astype(np.int64)
    edge, step = expand(last - first)
    row = first[edge] + step
    x = x0[edge] + (row - y0[edge]) / (y1 - y0)[edge] * (x1 - x0)[edge]
    # Sorted by polygon, row and column, the crossings pair up as entries and exits.
    plane = rows * (cols + 1)
    crossings = edges.polygon[edge].astype(np.int64) * plane + row * (cols + 1)
    crossings += np.ceil(x).clip(0, cols).astype(np.int64)
    crossings.sort()
    polygon, entry = np.divmod(crossings[::2], plane)
    lengths = crossings[1::2] - crossings[::2]
    painted = np.full(plane, np.iinfo(np.uint32).max, dtype=np.uint32)  # -1 once signed
    cuts = np.searchsorted(np.cumsum(lengths), np.arange(_BATCH, lengths.sum(), _BATCH))
    for spans in np.split(np.arange(len(lengths)), cuts):
        length = lengths[spans]
        places = np.repeat(entry[spans] - (np.cumsum(length) - length), length)
        places += np.arange(len(places))
        np.minimum.at(painted, places, np.repeat(polygon[spans].astype(np.uint32), length))
    return painted.view(np.int32).reshape(rows, cols + 1)[:, :cols]


def _to_cells(values: Floats, origin: float, scale: float, count: int) -> Floats:
    scaled = values - origin
    with np.errstate(over="ignore"):
        scaled *= scale
    np.fmax(scaled, 0.0, out=scaled)  # unlike clip, this sends NaN to the ring too
    np.fmin(scaled, count - 0.5, out=scaled)
    return scaled


def _bands(edges: Edges, rows: int, cols: int, margin: float) -> tuple[Array, Floats]:
    """The cells that edges touch, and for each a normal (x, y) and the band's limits along it."""
    start, end = _distinct(edges, rows, cols)
    length = np.hypot(*(end - start).T)
    direction = np.where(length[:, None] > 0, end - start, 1.0)
    normal_x, normal_y = (direction[:, ::-1] * (1, -1) / np.hypot(*direction.T)[:, None]).T

    count = (np.abs(end - start).max(axis=1, initial=0) / _STRIDE).astype(np.int64) + 1
    edge, step = expand(count)
    dx, dy = ((end - start) / count[:, None]).T.take(edge, axis=1)
    x, y = start[:, 0][edge] + step * dx, start[:, 1][edge] + step * dy
    left, right = _cell_range(x, dx, margin, cols)
    bottom, top = _cell_range(y, dy, margin, rows)
    wide, tall = np.flatnonzero(right > left), np.flatnonzero(top > bottom)
    both = wide[top[wide] > bottom[wide]]
    base = bottom * cols + left
    touched = np.concatenate([base, base[wide] + 1, base[tall] + cols, base[both] + cols + 1])
    stretch = np.concatenate([np.arange(len(base)), wide, tall, both])

    # A band runs along the longest edge in its cell.
    longest = np.full(rows * cols, -1, dtype=np.int32)
    np.maximum.at(longest, touched, edge[stretch].astype(np.int32))
    cell = np.flatnonzero(longest >= 0)
    normal_x, normal_y = normal_x[longest[cell]], normal_y[longest[cell]]
    longest[cell] = np.arange(len(cell))
    band = longest[touched].astype(np.intp)
    along_x, along_y = normal_x[band], normal_y[band]
    here = along_x * x[stretch] + along_y * y[stretch]
    there = here + along_x * dx[stretch] + along_y * dy[stretch]
    low, high = np.full(len(cell), np.inf), np.full(len(cell), -np.inf)
    np.minimum.at(low, band, np.minimum(here, there))
    np.maximum.at(high, band, np.maximum(here, there))
    return cell, np.column_stack([normal_x, normal_y, low - margin, high + margin])


def _distinct(edges: Edges, rows: int, cols: int) -> tuple[Floats, Floats]:
    """The edges that reach the raster, shortest first, with a shared border taken once."""
    start, end = edges.start, edges.end
    reach = ((np.maximum(start, end) >= 0) & (np.minimum(start, end) <= (cols, rows))).all(axis=1)
    start, end = start[reach], end[reach]
    order = np.argsort(np.hypot(*(end - start).T))
    start, end = start[order], end[order]
    twin = np.zeros(len(start), dtype=bool)
    twin[1:] = ((start[1:] == end[:-1]) & (end[1:] == start[:-1])).all(axis=1)
    return start[~twin], end[~twin]


def _cell_range(start: Floats, step: Floats, margin: float, count: int) -> tuple[Array, Array]:
    low = (start + np.minimum(step, 0) - margin).clip(0, count - 1)
    high = (start + np.maximum(step, 0) + margin).clip(0, count - 1)
    return low.astype(np.int64), high.astype(np.int64)
