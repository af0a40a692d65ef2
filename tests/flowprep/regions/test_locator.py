"""The fast locator equals the plain rule: the first zone in the file that covers the point."""

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from flowprep import Grid
from flowprep._regions.locator import PolygonLocator
from flowprep._regions.regions import cell_regions
from flowprep._regions.zones import regions_from_file
from support.stored_trips import first_covering

# A CRS, a corner in it, and the length of a unit square's side: from 10 m to 300 km.
PLACES = [
    ("EPSG:4326", (-74.0, 40.0), 1 / 64),
    ("EPSG:4326", (151.2, -33.9), 1e-4),
    ("EPSG:4269", (-122.5, 37.7), 0.01),
    ("EPSG:2263", (980_000, 190_000), 3000),
    ("EPSG:27700", (530_000, 180_000), 1000),  # another datum
    ("EPSG:3857", (1_000_000, 9_000_000), 20_000),
    ("EPSG:3035", (4_000_000, 3_000_000), 30_000),  # north is its first axis
    ("EPSG:32760", (815_000, 8_100_000), 1000),  # across the 180th meridian
]


def awkward_shapes(random):
    """Shapes within about 10 by 10 units, in random order."""
    seeds = shapely.multipoints(random.uniform(0, 5, (8, 2)))
    shapes = list(shapely.get_parts(shapely.voronoi_polygons(seeds)) & shapely.box(0, 0, 5, 5))
    x, y = random.integers(0, 8, 2)
    ring = shapely.box(5, 0, 9, 4) - shapely.box(6, 1, 8, 3)
    shapes += [
        ring,
        shapely.box(6, 1, 7, 2),  # in the hole, and sharing two of its sides
        shapely.box(x, y, x + 2, y + 2),  # overlaps others
        shapely.box(x, y, x + 2, y + 2),
        shapely.Polygon([(0, 6), (9, 8), (9, 8 + 10.0 ** -random.integers(1, 8))]),  # a sliver
        shapely.box(0, 8, 1, 9) | shapely.box(1, 9, 2, 10) | shapely.box(4, 9, 4.001, 9.001),
        shapely.box(9 + 1e-7, 0, 10, 4),  # a hairline gap beside the ring
        shapely.Point(random.uniform(0, 10, 2)).buffer(1.5),
    ]
    return random.permutation(np.array(shapes))


def awkward_points(zones, random):
    """Vertices, points along edges, both of these nudged, and points anywhere."""
    xy = shapely.get_coordinates(zones.geometry)
    along = [xy[:-1] + share * (xy[1:] - xy[:-1]) for share in (0.5, 0.25, random.random())]
    on = np.vstack([xy, *along])
    size = np.ptp(xy, axis=0)
    nudges = random.normal(size=(3, *on.shape)) * 10.0 ** random.uniform(-13, -2, (3, len(on), 1))
    anywhere = xy.min(axis=0) + random.uniform(-0.2, 1.2, (1500, 2)) * size
    points = np.vstack([on, *(on + nudges * size), anywhere])
    lonlat = geopandas.GeoSeries.from_xy(*points.T, crs=zones.crs).to_crs(4326)
    return lonlat.x.to_numpy(), lonlat.y.to_numpy()


@pytest.mark.parametrize(("crs", "corner", "unit"), PLACES)
@settings(max_examples=4)
@given(seed=st.integers(0, 10_000))
def test_equals_the_plain_rule(crs, corner, unit, seed):
    random = np.random.default_rng(seed)
    shapes = shapely.transform(awkward_shapes(random), lambda xy: xy * unit + corner)
    zones = geopandas.GeoDataFrame(
        {"id": random.integers(0, 12, len(shapes))}, geometry=shapes, crs=crs
    )
    regions = regions_from_file(zones, id_column="id")
    lon, lat = awkward_points(zones, random)
    expected = np.append(zones["id"].astype(str), "outside")[first_covering(zones, lon, lat)]
    found = np.append(regions.ids, "outside")[regions.locate(lon, lat)]
    np.testing.assert_array_equal(found, expected)


def test_few_points_need_a_geometric_test_and_far_islands_still_count(monkeypatch):
    random = np.random.default_rng(0)
    seeds = shapely.multipoints(random.uniform(0, 0.1, (200, 2)))
    zones = shapely.get_parts(shapely.voronoi_polygons(seeds)) & shapely.box(0, 0, 0.1, 0.1)
    locator = PolygonLocator(np.append(zones, shapely.box(5, 5, 5.1, 5.1)), "EPSG:4326")
    assert locator.locate(np.array([5.05, 4.0]), np.array([5.05, 4.0])).tolist() == [200, -1]
    tested = []
    monkeypatch.setattr(locator, "_test", lambda lon, lat: tested.append(len(lon)) or 0)
    locator.locate(*random.uniform(0, 0.1, (2, 50_000)))
    assert 0 < sum(tested) < 500


def test_points_that_are_nowhere_are_outside():
    zones = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1)], crs=4326)
    for regions in (regions_from_file(zones), cell_regions(Grid(1, 1, (0, 0, 1, 1)))):
        found = regions.locate([np.nan, np.inf, 0.5, 1e308, 0.5], [0.5, 0.5, -np.inf, 0.5, 0.5])
        assert found.tolist() == [-1, -1, -1, -1, 0]


def test_a_cell_holds_its_west_and_north_borders_and_the_grid_its_outline():
    regions = cell_regions(Grid(2, 2, (0, 0, 2, 2)))
    found = regions.locate([1, 0, 2, 0, 2], [1, 2, 2, 0, 0])
    assert regions.ids[found].tolist() == ["1_1", "0_0", "0_1", "1_0", "1_1"]
