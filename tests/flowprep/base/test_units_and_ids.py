from datetime import datetime, timedelta

import pytest

from flowprep import FlowError
from flowprep._base.ids import match_ids
from flowprep._base.units import parse_distance, parse_duration, parse_moment


def test_units():
    assert parse_duration("30min", "--slot") == timedelta(minutes=30)
    assert parse_duration(" 1.5 H", "--slot") == timedelta(minutes=90)
    assert parse_duration("10d", "--test") == timedelta(days=10)
    assert parse_distance("1.5km", "--cell") == 1500
    assert parse_distance(25, "--snap") == 25
    assert parse_moment("2024-03-01 08:30", "--at") == datetime(2024, 3, 1, 8, 30)


@pytest.mark.parametrize("parse", [parse_duration, parse_distance, parse_moment])
@pytest.mark.parametrize("text", ["", "0m", "-5m", "5 parsecs", "nan", "2024-03-01T00:00Z"])
def test_a_bad_value_names_its_flag(parse, text):
    with pytest.raises(FlowError, match="--flag"):
        parse(text, "--flag")


def test_exact_ids_win_and_loose_ones_must_be_unambiguous():
    known = ["74", "007", "7", "5379.1", "Main  St", "0"]
    wanted = ["74.0", "074", "007", "7", "07", "5379.10", " main st", "00", None, "x"]
    assert match_ids(wanted, known).tolist() == [0, 0, 1, 2, -1, -1, 4, 5, -1, -1]
