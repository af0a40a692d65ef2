from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import flowprep
from support.partitions import make_partition

NAN = np.nan
NOAA = """STATION,NAME,LATITUDE,DATE,PGTM,PRCP,PRCP_ATTRIBUTES,TMAX,TSUN,WT01
US1,"NEWARK, NJ US",40.7,2024-01-01,1200,0.25,",,W",41,,
US1,"NEWARK, NJ US",40.7,2024-01-02,0830,T,"T,,W",-9999,,1
US1,"NEWARK, NJ US",40.7,2024-01-03,,M,,38s,,
"""


def add(cli, text, *flags):
    Path("weather.csv").write_text(text, encoding="utf-8")
    return cli("flowprep", "enrich", "--weather", "weather.csv", *flags).stderr


def refusal(cli, text, *flags):
    Path("weather.csv").write_text(text, encoding="utf-8")
    return cli.refuses("flowprep", "enrich", "--weather", "weather.csv", *flags)


def at(*times):
    return flowprep.open_partition().factors(np.array(times, "datetime64[s]"))


def known(factors):
    return [str(moment)[:16] for moment in factors.known_at[:, 0]]


def test_noaas_flags_and_a_days_summary_is_known_the_next_midnight(cli, city):
    add(cli, NOAA)
    factors = at("2024-01-01T23:00", "2024-01-02T00:00", "2024-01-03T12:00", "2024-01-04T00:00")
    assert factors.names == ("PRCP", "TMAX", "WT01")
    assert_allclose(factors.values, [[0.25, 41, 0], [0.001, NAN, 1], [NAN, 38, 0], [NAN] * 3])
    assert known(factors) == [f"2024-01-0{day}T00:00" for day in (2, 3, 4, 5)]


def test_a_forecast_is_always_known(cli, city):
    add(cli, NOAA, "--forecast")
    assert (at(*city.times).known_at < city.times[0]).all()


def test_hourly_gaps_and_categories(cli, city):
    rows = ["02:00,3 °C,Fog", "00:00,1 °C,Rain", "01:00,,RAIN", "05:00,-6 °C,"]
    notes = add(cli, "time,temp,sky\n" + "".join(f"2024-01-01 {row}\n" for row in rows))
    factors = at(*(f"2024-01-01T{t}" for t in ("00:30", "01:00", "02:59", "03:00", "05:00")))
    assert_allclose(factors.values, [[1, 0], [NAN, 0], [3, 1], [NAN, NAN], [-6, NAN]])
    assert factors.categories == {"sky": ("rain", "fog")}
    assert known(factors) == [f"2024-01-01T0{hour}:00" for hour in (1, 2, 3, 4, 6)]
    assert "Warning: weather.csv covers 4 of the partition's 72 slots" in notes


@pytest.mark.parametrize(
    "text",
    [
        "datetime,temp\n2024-01-02T05:00Z,1.5\n2024-01-02T06:00Z,2.5\n",
        "dt,temp\n1704171600,1.5\n1704175200,2.5\n",
        "Date;Time;temp\n2024-01-02;00:00;1,5\n2024-01-02;01:00;2,5\n",
        "date,hour,temp\n2024-01-02,0,1.5\n2024-01-02,1,2.5\n",
        "year,month,day,hour,temp\n2024,1,2,0,1.5\n2024,1,2,1,2.5\n",
        "Newark\nwhen,temp\n2024-01-02 00:00,1.5\n2024-01-02 01:00,2.5\n2024-01-02 01:00,2.5\n",
    ],
)
def test_ways_to_write_the_time(cli, city, text):
    add(cli, text)
    factors = at("2024-01-01T23:00", "2024-01-02T00:00", "2024-01-02T01:00", "2024-01-02T02:00")
    assert_allclose(factors.values, [[NAN], [1.5], [2.5], [NAN]])


def test_nines_mark_a_gap_unless_readings_come_near(cli, city):
    add(cli, "date,wind,pressure\n2024-01-01,999.9,999.9\n2024-01-02,5,1004\n")
    assert_allclose(at("2024-01-01").values, [[NAN, 999.9]])


def test_a_data_frame_serves_later_partitions_too(city):
    frame = pd.DataFrame({"temp": [1.0, 2.0]}, pd.date_range("2024-01-02", periods=2))
    assert city.factors(city.times) is None
    assert flowprep.enrich(weather=frame).summary()["weather"]["slots_covered"] == 48
    later = make_partition("flowdata", np.ones((3, 2, 2)), slot_minutes=1440, name="daily")
    assert_allclose(later.factors(later.times).values, [[NAN], [1], [2]])


def test_several_stations_need_a_choice(cli, city):
    text = "STATION,DATE,TMAX\nA,2024-01-01,1\nB,2024-01-01,2\n"
    assert "--weather-station" in refusal(cli, text)
    assert "It has A, B" in refusal(cli, text, "--weather-station", "C")
    add(cli, text, "--weather-station", "B")
    assert at("2024-01-01").values.tolist() == [[2]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,temp\n2023-05-01,1\n2023-05-02,2\n", "no weather in the partition's period"),
        ("date,temp\n2024-01-01,\n2023-12-31,2\n", "no weather in the partition's period"),
        ("date,temp\n2024-01-01,1\n2024-01-01,2\n", "different rows for one day"),
        ("date,temp\n2024-01-01,1\n2024-02-01,2\n2024-03-01,2\n", "a week or more apart"),
        ("date,temp\n2024-01-01,1\nsoon,2\n2024-01-03,1\n", "'soon'"),
        ("date,temp\n01/02/2024,1\n", "--dayfirst"),
        ("date,temp\n2024-01-01,1\n2024-01-02,(2.5)\n", "plain number"),
        ("rain,temp\n1,2\n", "--weather-time"),
        ("date,station\n2024-01-01,A\n", "no column of weather"),
    ],
)
def test_refusals(cli, city, text, words):
    assert words in refusal(cli, text)


def test_noaas_files_as_downloaded(cli, real_data):
    for file, day, name, value in [
        ("jersey-city/newark_airport_2016.csv", "2016-01-23", "SNOW", 24.0),
        ("sf/weather-daily.csv", "1921-01-02", "TMAX (Degrees Fahrenheit)", 54),
    ]:
        make_partition("flowdata", np.ones((48, 2, 1)), start=day)
        cli("flowprep", "enrich", "--weather", real_data / file)
        factors = at(day)
        assert factors.values[0, factors.names.index(name)] == value


def test_a_nested_column_is_no_factor(city):
    days = pd.date_range("2024-01-01", periods=3)
    flowprep.enrich(weather=pd.DataFrame({"date": days, "rain": 1.5, "sky": [[{"id": 8}]] * 3}))
    assert at("2024-01-02").names == ("rain",)


def test_a_value_too_large_to_store_is_missing(cli, city):
    add(cli, "date,rain\n2024-01-01,1e50\n2024-01-02,2\n")
    assert_allclose(at("2024-01-01", "2024-01-02").values[:, 0], [NAN, 2])
