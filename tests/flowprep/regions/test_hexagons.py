import h3
import numpy as np
import pytest
import shapely

from flowprep import FlowError
from flowprep._regions.h3_lattice import cells_at
from flowprep._regions.hexagons import hexagon_regions
from flowprep._regions.neighbours import contiguity

BOUNDS = (-74.10, 40.69, -74.02, 40.76)


def by_h3(lon, lat, resolution):
    return [h3.latlng_to_cell(y, x, resolution) for x, y in zip(lon, lat, strict=True)]


@pytest.mark.parametrize("resolution", range(16))
def test_cells_equal_h3s_everywhere(resolution):
    random = np.random.default_rng(resolution)
    reach = 3 * h3.average_hexagon_edge_length(resolution, "km") / 111
    pentagon = h3.cell_to_latlng(h3.get_pentagons(resolution)[3])  # where five faces meet
    city = h3.grid_disk(h3.latlng_to_cell(37.7, -122.4, resolution), 2)
    corners = np.array([corner for cell in city for corner in h3.cell_to_boundary(cell)])
    lat, lon = np.vstack(
        [
            random.uniform((-90, -180), (90, 180), (300, 2)),
            pentagon + random.uniform(-reach, reach, (500, 2)),
            np.array([37.7, -122.4]) + random.uniform(-reach, reach, (500, 2)),
            corners,
            (corners[1:] + corners[:-1]) / 2,
        ]
    ).T
    cells, position = cells_at(lon, lat, resolution)
    assert [h3.int_to_str(cells[at]) for at in position] == by_h3(lon, lat, resolution)


@pytest.mark.parametrize("resolution", [3, 8, 9])
def test_hexagons_cover_the_extent_and_no_more(resolution):
    regions = hexagon_regions(BOUNDS, resolution)
    box = shapely.box(*BOUNDS)
    assert shapely.union_all(regions.geometry).covers(box)
    assert shapely.intersects(regions.geometry, box).all()


def test_locating_follows_h3_inside_and_outside():
    regions = hexagon_regions(BOUNDS, 8)
    lon, lat = np.random.default_rng(0).uniform((-74.13, 40.66), (-73.99, 40.79), (2000, 2)).T
    position = {name: index for index, name in enumerate(regions.ids)}
    assert regions.locate(lon, lat).tolist() == [position.get(c, -1) for c in by_h3(lon, lat, 8)]
    assert regions.locate([np.nan, 0, np.inf], [40.7, 0, 40.7]).tolist() == [-1, -1, -1]


def test_neighbours_are_h3s():
    regions = hexagon_regions(BOUNDS, 8)
    expected = [[h3.are_neighbor_cells(a, b) for b in regions.ids] for a in regions.ids]
    assert (contiguity(regions).toarray() == expected).all()


@pytest.mark.parametrize(
    ("bounds", "resolution", "words"),
    [
        (BOUNDS, 14, "Give --resolution 12 or lower"),
        (BOUNDS, 16, "0 to 15"),
        (BOUNDS, -1, "0 to 15"),
        ((179.9, -17, 180, -16.9), 5, "180th meridian"),
    ],
)
def test_refusals(bounds, resolution, words):
    with pytest.raises(FlowError, match=words):
        hexagon_regions(bounds, resolution)
