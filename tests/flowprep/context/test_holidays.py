from datetime import date
from pathlib import Path

import numpy as np
import pytest

import flowprep


def on(*days):
    return flowprep.open_partition().holidays(np.array(days, "datetime64[s]")).tolist()


def test_a_country_also_beyond_the_period(cli, city):
    assert city.holidays(city.times) is None
    assert cli.json("flowprep", "enrich", "--holidays", "us")["holidays"]["days_in_period"] == 1
    assert on("2024-01-01T23:59", "2024-01-02", "2030-07-04") == [True, False, True]


def test_a_subdivision_replaces_the_country(cli, city):
    cli("flowprep", "enrich", "--holidays", "DE")
    assert on("2024-01-06") == [False]
    cli("flowprep", "enrich", "--holidays", "DE-BY")
    assert on("2024-01-06") == [True]


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-02\n2024-12-25\n",
        "20240102\n20241225\n",
        "name,date\nFair,02/01/2024\nChristmas,25/12/2024\n",
        "date,holiday\n2024-01-01,0\n2024-01-02,1\n2024-12-25,1\n",
        "date,holiday\n2024-01-02,Fair\n2024-12-25,Christmas\n",
    ],
)
def test_files(cli, city, text):
    Path("days.txt").write_text(text)
    cli("flowprep", "enrich", "--holidays", "days.txt")
    assert on("2024-01-01", "2024-01-02", "2024-12-25") == [False, True, True]


def test_a_list_of_dates(city):
    flowprep.enrich(holidays=[date(2024, 1, 3), "2024-01-02"])
    assert on("2024-01-01", "2024-01-02", "2024-01-03") == [False, True, True]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--holidays", "XX"], "known country code"),
        (["--holidays", "Germany"], "Did you mean DE?"),
        (["--holidays", "US-ZZ"], "no subdivision ZZ"),
        (["--holidays", "days.csv"], "days.csv"),
        (["--holidays", "US", "--links", "absent.csv"], "absent.csv"),
        (["--holidays", "US", "--forecast"], "--forecast goes with --weather"),
        ([], "Nothing to add"),
    ],
)
def test_refusals_store_nothing(cli, city, flags, words):
    assert words in cli.refuses("flowprep", "enrich", *flags)
