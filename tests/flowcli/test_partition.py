"""`flowprep partition` and `flowprep partitions`, and what they refuse."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image

import flowprep
from support.stored_trips import random_trips, random_zones, store_trips


@pytest.fixture
def city(cli):
    store_trips("flowdata", random_trips(300))
    random_zones().to_file("zones.geojson")
    return cli


def test_json_has_the_fixed_keys(city):
    summary = city.json("flowprep", "partition", "--zones", "zones.geojson", "--grid", "50x25")
    expected = {"name": "taz", "regions": 12, "slots": 144, "slot_minutes": 30, "grid": [50, 25]}
    assert summary.items() >= (expected | {"start": "2024-01-08T00:00:00"}).items()
    assert summary["od"] <= summary["inflow"] < 300
    assert summary["outflow"] + summary["unassigned"]["start_outside_regions"] == 300


def test_the_pictures_are_darkest_where_the_flow_is(cli):
    trips = random_trips(300)
    trips.loc[:250, ["start_lon", "start_lat"]] = (-74.09, 40.75)
    store_trips("flowdata", trips)
    random_zones(40).to_file("zones.geojson")
    summary = cli.json("flowprep", "partition", "--zones", "zones.geojson", "--grid", "6x6")
    assert [Path(path).name for path in summary["pictures"]] == ["regions.png", "raster.png"]
    for path in summary["pictures"]:
        grey = np.asarray(Image.open(path).convert("L"))
        assert grey[150:250, 80:160].mean() < grey[650:750, 550:650].mean() - 50


def test_zones_are_found_beside_the_input_and_then_remembered(cli):
    Path("city").mkdir()
    random_trips(300).to_csv("city/raw.csv", index=False)
    cli("flowprep", "ingest", "city/raw.csv")
    assert "--zones FILE" in cli.refuses("flowprep", "partition", "--scheme", "taz")
    random_zones(5).to_file("city/wards.geojson")
    random_zones(7).to_parquet("city/blocks.parquet")
    message = cli.refuses("flowprep", "partition", "--scheme", "taz")
    assert "blocks.parquet, wards.geojson" in message

    Path("city/blocks.parquet").unlink()
    assert "wards.geojson" in cli("flowprep", "partition", "--scheme", "taz").stderr
    random_zones(6).to_file("city/wards.geojson")
    assert cli.json("flowprep", "partition", "--scheme", "taz")["regions"] == 6
    shutil.rmtree("city")
    assert cli.json("flowprep", "partition", "--scheme", "taz")["regions"] == 6


def test_partitions_are_listed_chosen_and_removed(city):
    for name, grid in (("coarse", "2x2"), ("fine", "8x8"), ("third", "3x3")):
        assert name in city("flowprep", "partition", "--grid", grid, "--name", name).stdout
    assert "current" in city("flowprep", "partitions").stdout.splitlines()[3]
    assert city.json("flowprep", "partitions", "use", "coarse")["current"] == "coarse"
    assert len(flowprep.open_partition().regions) == 4
    listed = city.json("flowprep", "partitions", "remove", "coarse")
    assert [one["name"] for one in listed["partitions"]] == ["fine", "third"]
    assert listed["current"] == "third"
    assert not Path("flowdata/partitions/coarse").exists()
    assert "fine, third" in city.refuses("flowprep", "partitions", "remove", "../records")


def test_partition_comes_after_ingest(cli):
    assert "flowprep ingest" in cli.refuses("flowprep", "partition", "--grid", "4x4")


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ("", "--scheme"),
        ("--scheme grids", "grid, taz"),
        ("--scheme grid", "--grid 32x32"),
        ("--grid 50", "COLSxROWS"),
        ("--grid 0x5", "COLSxROWS"),
        ("--grid 9999x9999", "limit"),
        ("--cell 1m", "larger --cell"),
        ("--grid 4x4 --bbox 1,2,3", "four numbers"),
        ("--grid 4x4 --bbox -74.02,40.69,-74.10,40.76", "west below east"),
        ("--grid 4x4 --bbox 40.69,-74.10,40.76,-74.02", "swapped"),
        ("--grid 4x4 --slot 7min", "divide a day"),
        ("--grid 4x4 --from 2024-01-08T00:10", "'2024-01-08 00:30'"),
        ("--grid 4x4 --from 2024-01-09 --to 2024-01-08", "before --to"),
        ("--grid 4x4 --from 2030-01-01", "2024-01-08 to 2024-01-10"),
        ("--grid 4x4 --flow crossings", "GPS traces"),
        ("--grid 4x4 --name ../x", "--name"),
        ("--scheme grid --grid 4x4 --zones zones.geojson", "--zones is for --scheme taz"),
        ("--zones zones.geojson --zone-id zone", "Did you mean zone_id"),
        ("--zones zones.geojson --zones-crs nonsense", "--zones-crs"),
        ("--zones zones.geojson --zones-crs EPSG:2263", "cannot be in"),
        ("--zones zones.geojson --bbox 1,2,3,4", "--grid or --cell"),
        ("--zones absent.shp", "absent.shp: no such file"),
        ("--update", "no partition yet"),
    ],
)
def test_bad_flags(city, flags, says):
    assert says in city.refuses("flowprep", "partition", *flags.split())


def moved(zones, change):
    return zones.set_geometry(shapely.transform(zones.geometry.to_numpy(), change), crs=4326)


BAD_ZONES = {
    "empty.geojson": (lambda zones, path: path.touch(), ["is empty"]),
    "text.geojson": (lambda zones, path: path.write_text("hello"), ["cannot be read"]),
    "broken.zip": (lambda zones, path: path.write_text("PK"), ["damaged"]),
    "plain.parquet": (lambda zones, path: random_trips(3).to_parquet(path), ["GeoParquet"]),
    "points.gpkg": (
        lambda zones, path: zones.set_geometry(zones.representative_point()).to_file(path),
        ["no polygons", "Point"],
    ),
    "bare.shp": (
        lambda zones, path: (zones.to_file(path), path.with_suffix(".prj").unlink()),
        ["no CRS", "--zones-crs"],
    ),
    "feet.geojson": (
        lambda zones, path: zones.to_crs(2263).set_crs(4326, allow_override=True).to_file(path),
        ["cannot be in", "--zones-crs"],
    ),
    "far.geojson": (
        lambda zones, path: moved(zones, lambda xy: xy + 5).to_file(path),
        ["miss every record", "-69.100 to -69.020", "records cover longitude -74.1"],
    ),
    "swapped.geojson": (
        lambda zones, path: moved(zones, lambda xy: xy[:, ::-1]).to_file(path),
        ["miss every record", "swapped"],
    ),
}


@pytest.mark.parametrize("name", BAD_ZONES)
def test_bad_zones(city, name):
    save, says = BAD_ZONES[name]
    save(random_zones(), Path(name))
    message = city.refuses("flowprep", "partition", "--scheme", "taz", "--zones", name)
    assert all(words in message for words in says), message


def test_zones_crs_mends_a_file_without_one(city):
    BAD_ZONES["bare.shp"][0](random_zones(crs="EPSG:32618"), Path("bare.shp"))
    mended = city.json("flowprep", "partition", "--zones", "bare.shp", "--zones-crs", "EPSG:32618")
    assert mended["od"] == city.json("flowprep", "partition", "--zones", "zones.geojson")["od"]


def test_ids_alone_cannot_go_on_a_grid(cli):
    store_trips("flowdata", random_trips(5)[["start_time"]].assign(start_id="A"), timezone=None)
    random_zones().to_file("zones.geojson")
    assert "--stations" in cli.refuses("flowprep", "partition", "--grid", "4x4")
    assert "--stations" in cli.refuses("flowprep", "partition", "--zones", "zones.geojson")


def test_a_users_own_zones_folder_in_the_workspace_is_not_replaced(city):
    Path("flowdata/zones").mkdir()
    own = shutil.move("zones.geojson", "flowdata/zones")
    assert "is not flowprep's" in city.refuses("flowprep", "partition", "--zones", own)
    assert Path(own).exists()
