"""Which bounding boxes hold a point, found without making a geometry of each point."""

import math

import numpy as np

from flowprep._base.arrays import Array, Floats, expand

_MOST_ENTRIES = 1 << 21


class BoxIndex:
    """Lists boxes (n, 4) by the buckets of a grid whose lines are densest where the boxes are."""

    def __init__(self, boxes: Floats) -> None:
        self._boxes = boxes
        west, south, east, north = boxes.T
        xs, ys = np.sort(boxes[:, ::2].ravel()), np.sort(boxes[:, 1::2].ravel())
        stride = math.isqrt(len(boxes))
        while True:  # boxes that overlap a lot need fewer, larger buckets
            self._x, self._y = xs[::stride], ys[::stride]
            left, bottom = self._x.searchsorted(west), self._y.searchsorted(south)
            cols = self._x.searchsorted(east) - left + 1
            rows = self._y.searchsorted(north) - bottom + 1
            if (cols * rows).sum() <= _MOST_ENTRIES + 4 * len(boxes):
                break
            stride *= 2
        box, step = expand(cols * rows)
        row, col = np.divmod(step, cols[box])
        bucket = (bottom[box] + row) * (len(self._x) + 1) + left[box] + col
        self._members = box[np.argsort(bucket)]
        self._sizes = np.bincount(bucket, minlength=(len(self._x) + 1) * (len(self._y) + 1))
        self._starts = np.cumsum(self._sizes) - self._sizes

    def query(self, x: Floats, y: Floats) -> tuple[Array, Array]:
        """Every pair of a point and a box that holds it, as indices."""
        bucket = self._y.searchsorted(y) * (len(self._x) + 1) + self._x.searchsorted(x)
        point, step = expand(self._sizes[bucket])
        box = self._members[self._starts[bucket][point] + step]
        west, south, east, north = self._boxes.take(box, axis=0).T
        x, y = x[point], y[point]
        holds = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
        return point[holds], box[holds]
