from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import flowprep
from flowprep import Regions
from support.partitions import make_partition

PLACES = pd.DataFrame(
    {
        "Category": ["cafe", "cafe", "school", None, "cafe"],
        "Latitude": [40.72, 40.721, 40.72, 40.72, 10.0],
        "Longitude": [-74.09, -74.09, -74.05, -74.05, 10.0],
    }
)
COUNTS = {"cafe": [2, 0, 0, 0], "other": [0, 0, 1, 0], "school": [0, 0, 1, 0]}


def counts():
    return flowprep.open_partition().pois().to_dict("list")


def test_a_table(cli, city):
    assert city.pois() is None
    PLACES.to_csv("pois.csv", index=False)
    summary = cli.json("flowprep", "enrich", "--pois", "pois.csv")["pois"]
    assert (summary["points"], summary["counted"]) == (5, 4)
    assert counts() == COUNTS


def test_a_layer_of_buildings(cli, city):
    buildings = shapely.buffer(shapely.points(PLACES.Longitude, PLACES.Latitude), 0.0002)
    layer = geopandas.GeoDataFrame({"use": PLACES.Category}, geometry=buildings, crs=4326)
    layer.to_crs(3857).to_file("pois.gpkg")
    cli("flowprep", "enrich", "--pois", "pois.gpkg", "--poi-category", "use")
    assert counts() == COUNTS


def test_each_station_counts_what_is_near(city):
    # 56 m from both cafes, 222 and 333 m from them, and nowhere.
    points = [shapely.Point(-74.09, 40.7205), shapely.Point(-74.09, 40.723), None]
    make_partition("flowdata", np.ones((4, 2, 3)), zones=Regions("abc", "points", points))
    flowprep.enrich(pois=PLACES, poi_radius="300m")
    assert counts()["cafe"] == [2, 1, 0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lon,lat\n40.72,-74.09\n", "not swapped"),
        ("x,y\n580000,4505000\n", "--crs"),
        ("name,kind\nJoe's,cafe\n", "needs the columns lon and lat"),
    ],
)
def test_refusals(cli, city, text, words):
    Path("pois.csv").write_text(text)
    assert words in cli.refuses("flowprep", "enrich", "--pois", "pois.csv")
