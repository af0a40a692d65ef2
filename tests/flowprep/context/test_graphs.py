from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import flowprep
from flowprep import FlowError, Regions
from support.partitions import make_partition

LINKED = [[0, 2, 0, 0], [2, 0, 0, 1], [0, 0, 0, 0], [0, 1, 0, 0]]
CENTRES = [-74.09, -74.07, -74.05, -74.03]  # of the city's four cells


def graph(kind, **settings):
    found = flowprep.open_partition().graph(kind, **settings)
    return None if found is None else found.toarray().tolist()


def use_regions(regions, **more):
    return make_partition("flowdata", np.ones((4, 2, len(regions))), zones=regions, **more)


@pytest.mark.parametrize(
    "text",
    [
        "origin,destination,weight\n1,2,2\n4,2,1\n",
        "line,weight,to,from\nRed,2,01,2.0\nRed,1,4,2\nRed,5,3,3\n",
        "1,2,2\n2,4,1\n2,1,2\n",
        "0,2,0,0\n2,0,0,1\n0,0,0,0\n0,1,0,0\n",
        "0,2,0,0,\n2,0,0,1,\n0,0,0,0,\n0,1,0,0,\n",
        ",2,,\n2,,,1\n0,0,0,0\n,1,,\n",
        "4,3,2,1\n0,0,1,0\n0,0,0,0\n1,0,0,2\n0,0,2,0\n",
        ",1,2,3,4\n1,0,2,0,0\n2,2,0,0,1\n3,0,0,0,0\n4,0,1,0,0\n",
        "station,4,2,1\n1,,2,\n2,1,,2\n4,,1,\n",
    ],
)
def test_ways_to_write_links(cli, city, text):
    use_regions(Regions("1234"))
    Path("links.csv").write_text(text)
    summary = cli.json("flowprep", "enrich", "--links", "links.csv")["links"]
    assert graph("links") == LINKED
    assert (summary["edges"], summary["regions_without"]) == (4, 1)


@pytest.mark.parametrize("header", ["", "here,there\n"])
def test_names_as_ids_lose_no_row_to_the_header(cli, city, header):
    use_regions(Regions(["Bank", "Oval", "Angel", "Temple"]))
    Path("links.csv").write_text(header + "Bank,Oval\nOval,Angel\n")
    cli("flowprep", "enrich", "--links", "links.csv", "--directed")
    assert graph("links") == [[0, 1, 0, 0], [0, 0, 1, 0], [0] * 4, [0] * 4]


def test_links_belong_to_their_regions(city):
    flowprep.enrich(links=np.array(LINKED))
    make_partition("flowdata", np.ones((4, 2, 2, 4)), name="finer")
    assert graph("links") is None
    make_partition("flowdata", np.ones((4, 2, 1, 4)), name="same")
    assert graph("links") == LINKED


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to\n0_0,0_1\n0_1,9_9\n", "lacks: '9_9'"),
        ("from,to\n0_0,0_0\n", "no link between two different regions"),
        ("from,to,weight\n0_0,0_1,-1\n", "negative"),
        ("from,to,weight\n0_0,0_1,strong\n", "not a number"),
        ("0,1,0,0,0,0\n" * 6, "6 by 6 matrix"),
        ("0,1,0,0\n" * 7, "7 rows and 4 columns"),
    ],
)
def test_bad_links(cli, city, text, words):
    Path("links.csv").write_text(text)
    assert words in cli.refuses("flowprep", "enrich", "--links", "links.csv")


def test_strongest_ties_hold_only_trips_that_had_arrived(city):
    moves = [(0, 0, 0, 0, 99), (0, 0, 0, 1, 2), (1, 1, 0, 1, 2), (0, 1, 0, 2, 3), (1, 2, 0, 2, 9)]
    names = ("depart", "arrive", "origin", "destination", "trips")
    assert graph("od") is None
    use_regions(Regions("abc"), od=dict(zip(names, np.array(moves).T, strict=True)))
    assert graph("od")[0] == [0, 4, 12]
    assert graph("od", stop=2)[0] == [0, 4, 3]
    assert graph("od", stop=2, top=1)[0] == [0, 4, 0]
    assert graph("od", stop=-2, top=1)[0] == [0, 4, 0]
    assert graph("od", start=1)[0] == [0, 2, 9]
    with pytest.raises(FlowError, match="contiguity, links, roads, od"):
        graph("rails")


@pytest.fixture
def roads():
    """A primary road in two pieces from cell 0 to 2, a street from 2 to 3, and a path all along."""
    spans = [(0, 1, "primary"), (1, 2, "primary_link"), (2, 3, "residential"), (0, 3, "footway")]
    lines = [shapely.LineString([(CENTRES[a], 40.72), (CENTRES[b], 40.72)]) for a, b, _ in spans]
    columns = {"class": "highway", "type": [kind for *_, kind in spans]}
    return geopandas.GeoDataFrame(columns, geometry=lines, crs=4326).to_crs(2263)


def test_the_road_graph_is_rho_over_distance(city, roads):
    assert graph("roads") is None
    flowprep.enrich(roads=roads)
    expected = [[0, 0.4, 0.2, 0], [0.4, 0, 0.4, 0], [0.2, 0.4, 0, 0.1], [0, 0, 0.1, 0]]
    assert_allclose(graph("roads"), expected)
    use_regions(Regions("abcd", "points", shapely.points(CENTRES, 40.721), "EPSG:4326"))
    assert_allclose(graph("roads"), expected)


def test_the_class_filter(city, roads):
    flowprep.enrich(roads=roads, road_class="Primary,footway")
    assert_allclose(graph("roads")[0], [0, 0.5, 0.25, 0.1 / 3])


def test_bad_roads(cli, city, roads):
    def refusal(layer, *flags):
        layer.to_file("roads.gpkg")
        return cli.refuses("flowprep", "enrich", "--roads", "roads.gpkg", *flags)

    assert "has no lines" in refusal(roads.set_geometry(roads.centroid))
    assert "same city" in refusal(roads.set_geometry(roads.translate(900_000)))
    assert "It has footway, primary" in refusal(roads, "--road-class", "motorway")
    assert "no column 'kind'" in refusal(roads, "--road-column", "kind")
    use_regions(Regions("abc"))
    assert "no place on a map" in refusal(roads)


def test_the_beijing_subway(cli, city, real_data):
    file = real_data / "benchmarks/beijing-subway/adjacency.csv"
    use_regions(Regions(range(276)))
    cli("flowprep", "enrich", "--links", file)
    assert graph("links") == np.loadtxt(file, delimiter=",").tolist()


def test_links_do_not_follow_cell_ids_to_another_place(city):
    flowprep.enrich(links=np.array(LINKED))
    counts = np.ones((4, 2, 1, 4))
    make_partition("flowdata", counts, name="same-cells")
    assert graph("links") == LINKED
    make_partition("flowdata", counts, grid=flowprep.Grid(4, 1, (2.2, 48.8, 2.4, 48.9)))
    assert graph("links") is None
