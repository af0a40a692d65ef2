"""Published files, as they were downloaded."""

import pytest

import flowprep
from support.record_files import stored


@pytest.mark.parametrize(
    ("files", "stations", "kind", "rows", "rejected"),
    [
        ("nyc-green/*.parquet", None, "trips", 787_060, {}),
        ("jersey-city/JC-20160*", None, "trips", 113_453, {"too_long": 45}),
        ("mexico-city/2012*", "mexico-city/estaciones.csv", "trips", 1_204_045, {"too_long": 71}),
        ("formats/201309*", "formats/201402_station_data.csv", "trips", 27_345, {"too_long": 17}),
        ("formats/porto*", None, "trips", 999, {"no_usable_place": 1}),
        ("formats/yellow*", None, "trips", 3_998, {"no_usable_place": 74}),
        ("formats/shenzhen-taxi*", None, "fixes", 26_838, {}),
        ("formats/shenzhen-card*", None, "taps", 10_000, {"no_direction": 205}),
    ],
)
def test_counts(cli, real_data, files, stations, kind, rows, rejected):
    result = flowprep.ingest(real_data / files, stations=stations and real_data / stations)
    assert (result.kind, result.rows_read, result.rejected) == (kind, rows, rejected)


def test_trips_across_the_night_the_clocks_go_back(cli, real_data):
    flowprep.ingest(real_data / "jersey-city/JC-201611*")
    assert (stored().end_time < stored().start_time).sum() == 2


def test_one_end_date_shows_that_london_puts_the_day_first(cli, real_data):
    flowprep.ingest(real_data / "formats/sample-JourneyDataExtract-london.csv.zip")
    assert set(stored().start_time.dt.strftime("%F")) == {"2016-01-10"}


def test_a_damaged_file_without_a_header_needs_its_columns_named(cli, real_data):
    file = real_data / "formats/divvy-damaged-fragment.csv"
    assert "no header" in cli.refuses("flowprep", "ingest", file)
    summary = cli.json("flowprep", "ingest", file, "--col", "start_id=6", "--col", "end_id=8")
    assert summary["columns"] == {
        "start_time": "2",
        "end_time": "3",
        "start_id": "6",
        "end_id": "8",
    }
