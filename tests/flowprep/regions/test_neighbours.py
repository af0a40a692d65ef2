import numpy as np
import shapely

from flowprep import Grid, Regions
from flowprep._regions.neighbours import contiguity, shared_borders
from flowprep._regions.regions import cell_regions

CORNER = np.array([580_000, 4_505_000])


def in_metres(kind, shapes):
    moved = shapely.transform(np.array(shapes), lambda xy: xy + CORNER)
    return Regions(range(len(shapes)), kind, moved, "EPSG:32618")


def pairs(graph):
    assert (graph != graph.T).nnz == 0
    return {(int(a), int(b)) for a, b in zip(*graph.nonzero(), strict=True) if a <= b}


def test_cells_need_no_place():
    cells = cell_regions(Grid(2, 2))
    assert pairs(shared_borders(cells)) == {(0, 1), (0, 2), (1, 3), (2, 3)}
    assert pairs(contiguity(cells)) == pairs(shared_borders(cells)) | {(0, 3), (1, 2)}
    assert contiguity(cell_regions(Grid(1, 1))).nnz == 0


def test_polygons_equal_libpysals_queen_and_rook():
    from libpysal.weights import Queen, Rook

    sites = shapely.multipoints(np.random.default_rng(0).uniform(0, 9000, (25, 2)).round())
    cells = list(shapely.get_parts(shapely.voronoi_polygons(sites)))
    squares = [shapely.box(x, y, x + 500, y + 500) for x in (50_000, 50_500) for y in (0, 500)]
    regions = in_metres("polygons", cells + squares)
    for ours, theirs in ((contiguity, Queen), (shared_borders, Rook)):
        expected = theirs.from_iterable(regions.geometry, silence_warnings=True).sparse
        assert pairs(ours(regions)) == pairs(expected)


def test_a_hairline_gap_is_bridged_and_a_street_is_not():
    boxes = [
        (0, 0, 100, 100),
        (100.03, 20, 200, 100),
        (210, 0, 300, 100),
        (-100, 100.02, -0.02, 200),
    ]
    regions = in_metres("polygons", [shapely.box(*box) for box in boxes])
    assert pairs(contiguity(regions)) == {(0, 1), (0, 3)}
    assert pairs(shared_borders(regions)) == {(0, 1)}


def test_lines_are_neighbours_where_they_meet():
    lines = [[(0, 0), (100, 0)], [(100, 0), (200, 0)], [(50, 0.1), (50, 90)], [(0, 200), (99, 200)]]
    assert pairs(contiguity(in_metres("lines", shapely.linestrings(lines)))) == {(0, 1), (0, 2)}


def test_stations_are_joined_to_their_six_nearest():
    xy = np.random.default_rng(0).uniform(0, 3000, (20, 2))
    nearest = np.linalg.norm(xy[:, None] - xy, axis=2).argsort(axis=1)[:, 1:7]
    expected = {tuple(sorted((a, int(b)))) for a in range(20) for b in nearest[a]}
    assert pairs(contiguity(in_metres("points", [*shapely.points(xy), None]))) == expected
    assert pairs(contiguity(in_metres("points", shapely.points(xy[:2])))) == {(0, 1)}


def test_regions_without_shapes_have_no_contiguity():
    assert contiguity(Regions("abc")) is None
