"""Fixes, taps, paths and station tables, and every kind saved again in other ways."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import flowprep
from support.record_files import (
    assert_same,
    make_fixes,
    make_stations,
    make_taps,
    make_trips,
    stored,
    stored_stations,
)

KINDS = {"trips": make_trips(), "fixes": make_fixes(), "taps": make_taps()}


def csv(name="data.csv", **options):
    return lambda frame: frame.to_csv(name, index=False, **options)


def untidy(frame):
    lines = frame.assign(note='two\n"lines"').to_csv(index=False, lineterminator="\0").split("\0")
    lines = ["Monthly report", "", *lines[:9], "", lines[0], *lines[9:]]
    Path("data.csv").write_bytes("\r\n".join(lines).encode("utf-8-sig"))


def apart(frame):
    for name in frame.select_dtypes("datetime"):
        times = frame.pop(name).dt
        frame[name.replace("time", "date")], frame[name] = times.date, times.time
    frame.to_csv("data.csv", index=False)


WAYS = {
    "plain": csv(),
    "european": csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S", encoding="cp1252"),
    "american": csv("data.csv.gz", date_format="%m/%d/%Y %I:%M:%S %p", quoting=1),
    "utf-16": csv("data.txt", sep="\t", encoding="utf-16", date_format="%d %b %Y %H:%M:%S"),
    "gbk": csv("data.csv.zip", encoding="gbk", date_format="%Y年%m月%d日 %H:%M:%S"),
    "upper case": lambda frame: frame.rename(columns=str.upper).to_csv("data.csv"),
    "untidy": untidy,
    "apart": apart,
    "parquet": lambda frame: frame.to_parquet("data.parquet"),
    "xlsx": lambda frame: frame.to_excel("data.xlsx", index=False),
    "jsonl": lambda frame: frame.to_json(
        "data.jsonl", orient="records", lines=True, date_format="iso"
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_way_of_saving_changes_nothing(cli, kind, way):
    frame = KINDS[kind]
    WAYS[way](frame.copy())
    result = flowprep.ingest("data.*")
    assert (result.kind, result.rows_read, result.rejected) == (kind, len(frame), {})
    if kind == "taps":
        frame = frame.drop(columns="direction").assign(entry=frame.direction == "in")
    assert_same(stored(), frame.astype({"occupied": bool}) if kind == "fixes" else frame)


@pytest.mark.parametrize("way", WAYS)
def test_the_way_of_saving_a_station_table_changes_nothing(cli, way):
    WAYS[way](make_stations())
    result = flowprep.ingest(KINDS["taps"], stations=next(Path().glob("data.*")))
    assert (result.timezone, result.stations["unmatched"]) == ("America/Chicago", 0)
    assert_same(stored_stations(), make_stations().rename(columns={"id": "station_id"}))


def test_a_file_per_vehicle_without_a_header(cli):
    fixes = make_fixes(3, 300, centre=(-122.4, 37.7)).sort_values("vehicle", kind="stable")
    for name, trace in fixes.groupby("vehicle"):
        trace = trace.assign(time=trace.time.astype("M8[s]").astype(int))
        trace[["lat", "lon", "occupied", "time"]].to_csv(
            f"{name}.txt", sep=" ", header=False, index=False
        )
    summary = cli.json("flowprep", "ingest", "cab*.txt")
    assert (summary["columns"]["vehicle"], summary["timezone"]) == ("@file", "America/Los_Angeles")
    assert_same(stored(), fixes.astype({"occupied": bool}).reset_index(drop=True))


@pytest.mark.parametrize(
    ("header", "vacant", "occupied", "flags"),
    [
        ("is_vacant", "True", "False", []),
        ("state", "FOR HIRE", "Hired", []),
        ("状态", "空车", "重车", []),
        ("status", "0", "1", ["--col", "occupied=status"]),
        ("status", "1", "2", ["--occupied", "2"]),
        ("status", "1", "0", ["--occupied", "0"]),
    ],
)
def test_occupancy_flags(cli, header, vacant, occupied, flags):
    fixes = make_fixes()
    labels = fixes.occupied.map({0: vacant, 1: occupied})
    fixes.drop(columns="occupied").assign(**{header: labels}).to_csv("data.csv", index=False)
    cli("flowprep", "ingest", "data.csv", *flags)
    assert stored().occupied.tolist() == (fixes.occupied == 1).tolist()


@pytest.mark.parametrize(
    ("entry", "leave", "flags"),
    [
        ("ENTRY", "Exit", []),
        ("Entrada", "Salida", []),
        ("check-in", "check-out", []),
        ("Tap on", "Tap off", []),
        ("地铁入站", "地铁出站", []),
        ("승차", "하차", []),
        ("0", "1", []),
        ("21", "22", ["--tap-in", "21"]),
    ],
)
def test_directions(cli, entry, leave, flags):
    taps = make_taps()
    labels = taps.direction.map({"in": entry, "out": leave})
    taps.assign(direction=labels.mask(taps.index == 70, "bus")).to_csv("data.csv", index=False)
    assert cli.json("flowprep", "ingest", "data.csv", *flags)["rejected"] == {"no_direction": 1}
    assert stored().entry.tolist() == (taps.direction == "in").drop(70).tolist()


def test_a_path_gives_both_ends_and_the_end_time(cli):
    paths = ["[[-8.61,41.14],[0,0],[-8.63,41.16]]", "[]", "[[-8.65,41.18]]", "[[-8.6,"]
    pd.DataFrame({"TIMESTAMP": 1372636800, "POLYLINE": paths}).to_csv("data.csv", index=False)
    summary = cli.json("flowprep", "ingest", "data.csv", "--path-step", "1min")
    assert summary["rejected"] == {"no_usable_place": 1, "bad_coordinate": 1}
    trips = stored()
    assert trips[["start_lon", "end_lat"]].values.tolist() == [[-8.61, 41.16], [-8.65, 41.18]]
    assert (trips.end_time - trips.start_time).dt.seconds.tolist() == [120, 0]


def test_the_id_column_that_matches_is_taken_and_the_rest_reported(cli):
    trips = make_trips().filter(regex="time|id")
    stations = make_stations().rename(columns={"id": "code"})[:-1]
    stations.assign(station_id=range(900, 911), code="0" + stations.code).to_csv("stations.csv")
    trips.to_csv("trips.csv", index=False)
    summary = cli.json("flowprep", "ingest", "trips.csv", "--stations", "stations.csv")
    assert summary["columns"]["station_id"] == "code"
    unknown = int((trips[["start_id", "end_id"]] == "13").sum().sum())
    assert summary["stations"]["unmatched_ids"] == {"13": unknown}

    stations.assign(number=stations.code[::-1].values).to_csv("stations.csv", index=False)
    command = ["ingest", "trips.csv", "--stations", "stations.csv"]
    assert "--col station_id=" in cli.refuses("flowprep", *command)
    cli("flowprep", *command, "--col", "station_id=number")
    assert stored_stations().station_id[0] == "12"
    stations.assign(code="x" + stations.code).to_csv("stations.csv", index=False)
    assert "none is in it" in cli.refuses("flowprep", *command)


def test_stations_from_a_layer_or_a_bike_share_feed(cli):
    table = make_stations().rename(columns={"id": "station_id"})
    points = gpd.points_from_xy(table.lon, table.lat, crs=4326).to_crs(3435)
    gpd.GeoDataFrame(table[["station_id"]], geometry=points).to_file("stations.gpkg")
    Path("feed.json").write_text(json.dumps({"data": {"stations": table.to_dict("records")}}))
    for name in ("stations.gpkg", "feed.json"):
        flowprep.ingest(KINDS["taps"], stations=name, replace=True)
        assert_same(stored_stations(), table, 1e-7)


def test_files_that_each_begin_with_the_same_vehicle_are_not_one_vehicle_each(cli):
    for day in (0, 1):
        fixes = make_fixes(2, 2100, centre=(116.4, 39.9), seed=day).sort_values(["vehicle", "time"])
        fixes = fixes.assign(vehicle=fixes.vehicle.str[3:]).drop(columns="occupied")
        fixes.to_csv(f"day{day}.txt", header=False, index=False)
    assert flowprep.ingest("day*.txt").derived["vehicles"] == 2


def test_ids_that_look_like_decimals_stay_text(cli):
    Path("data.csv").write_text("started_at,start_id,end_id\n2024-01-01 01:00,5379.10,5379.1\n")
    flowprep.ingest("data.csv")
    assert stored()[["start_id", "end_id"]].values.tolist() == [["5379.10", "5379.1"]]
