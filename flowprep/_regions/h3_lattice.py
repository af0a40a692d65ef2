"""H3 cells of many points at once.

The h3 package takes one point per call. But H3 is a plain hexagonal lattice in the gnomonic
projection of each face of an icosahedron, so points are grouped by lattice node with array
arithmetic, and h3 is asked only once per node. The faces and axes are read from h3 itself.
"""

from functools import cache

import h3.api.basic_int as h3
import numpy as np
import pyarrow as pa

from flowprep._base.arrays import Floats, Indices, Ints

_BLOCK = 1 << 15  # points at a time: the temporaries stay in the processor's cache
_DOUBT = 1e-6  # in lattice steps: so near a border, rounding decides, and h3 has the last word
_BITS = 28  # of a node's key per axis; a face spans under 2^23 steps at resolution 15


def cells_at(lon: Floats, lat: Floats, resolution: int) -> tuple[list[int], Indices]:
    """Return H3 cells (one may repeat), and each finite point's position in that list."""
    keys = np.empty(len(lon), np.int64)
    for start in range(0, len(lon), _BLOCK):
        block = slice(start, start + _BLOCK)
        keys[block] = _node_keys(_unit_vectors(lon[block], lat[block]), resolution)
    doubtful = np.flatnonzero(keys < 0)
    keys[doubtful] = -1 - np.unique(lon[doubtful] + 1j * lat[doubtful], return_inverse=True)[1]

    nodes = pa.array(keys).dictionary_encode()
    position = nodes.indices.to_numpy()
    witness = np.empty(len(nodes.dictionary), np.int64)
    witness[position] = np.arange(len(keys))
    points = zip(lat[witness].tolist(), lon[witness].tolist(), strict=True)
    return [h3.latlng_to_cell(y, x, resolution) for y, x in points], position


def _node_keys(points: Floats, resolution: int) -> Ints:
    """Pack the face and lattice node of (3, n) unit vectors into keys; -1 on a border."""
    centres = _face_centres()
    keys = np.empty(points.shape[1], np.int64)
    left = np.arange(points.shape[1])
    while len(left):
        face = int(np.argmax(centres @ points[:, 0]))
        rivals = centres[np.argsort(centres @ centres[face])[-4:-1]]
        on_face = ((centres[face] - rivals) @ points >= 0).all(axis=0)
        on_face[0] = True
        if on_face.all():
            keys[left] = _keys_on_face(points, face, resolution)
            break
        keys[left[on_face]] = _keys_on_face(points[:, on_face], face, resolution)
        left, points = left[~on_face], points[:, ~on_face]
    return keys


def _keys_on_face(points: Floats, face: int, resolution: int) -> Ints:
    along_i, along_j, depth = _axes(face, resolution) @ points
    i, j = along_i / depth, along_j / depth
    # The lattice is the union of two rectangular ones; the nearer of their nodes wins.
    x = i + j / 2
    even_x, even_j = np.rint(x), 2 * np.rint(j / 2)
    off_x, off_j = np.abs(x - even_x), np.abs(j - even_j)
    lead = off_x + 1.5 * off_j - 1  # squared distance to the even node, less that to the odd one
    odd = lead > 0
    column = np.where(odd, np.floor(x), even_x).astype(np.int64)
    row = np.where(odd, 2 * np.floor(j / 2) + 1, even_j).astype(np.int64)
    half = 1 << (_BITS - 1)
    keys: Ints = (face << 2 * _BITS) + ((column + half) << _BITS) + (row + half)
    keys[(np.abs(lead) < _DOUBT) | (np.where(odd, off_x, 0.5 - off_x) < _DOUBT)] = -1
    return keys


def _unit_vectors(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    ring = np.cos(lat)
    return np.stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)])


def _centres_of(cells: list[int]) -> Floats:
    lat, lon = np.array([h3.cell_to_latlng(cell) for cell in cells]).T
    return _unit_vectors(lon, lat).T


@cache
def _face_cells() -> list[int]:
    """The 20 base cells that lie in the middle of a face."""
    at_corners = {cell for corner in h3.get_pentagons(0) for cell in h3.grid_disk(corner, 1)}
    others = set(h3.get_res0_cells()) - at_corners
    return sorted(cell for cell in others if len(h3.get_icosahedron_faces(cell)) == 1)


@cache
def _face_centres() -> Floats:
    return _centres_of(_face_cells())


@cache
def _axes(face: int, resolution: int) -> Floats:
    """The matrix that takes a unit vector to (i, j, 1) times its depth; axes are 60° apart."""
    # Two resolutions finer, the lattice has the same axes and a seventh of the step.
    coarse = 2 - resolution % 2
    middle = h3.cell_to_center_child(_face_cells()[face], coarse)
    first, *others = sorted(h3.grid_ring(middle, 1))
    second = next(cell for cell in others if h3.are_neighbor_cells(first, cell))
    centre, ends = _face_centres()[face], _centres_of([first, second])
    steps = (ends / (ends @ centre)[:, None] - centre) / 7 ** ((resolution - coarse) // 2)
    return np.linalg.inv(np.vstack([steps, centre]).T).astype(np.float64)
