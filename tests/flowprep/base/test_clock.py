import numpy as np
import pandas as pd
import pytest

from flowprep import FlowError
from flowprep._base import clock

ZONES = ["America/New_York", "Australia/Lord_Howe", "Asia/Shanghai", "America/Sao_Paulo", "UTC"]


def millis(index):
    return index.as_unit("ms").asi8


@pytest.mark.parametrize("zone", ZONES)
def test_wall_time_and_odd_hours_equal_pandas(zone):
    times = pd.date_range("2015-12-20", "2017-01-10", freq="15min")
    expected = times.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    assert (clock.to_wall(millis(times), zone) == millis(expected)).all()

    odd = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()
    assert (clock.odd_hours(millis(times), 900_000, zone) == odd).all()

    real = times[~times.tz_localize(zone, ambiguous=True, nonexistent="NaT").isna()]
    for later in (False, True):
        instants = real.tz_localize(zone, ambiguous=not later)
        assert (clock.to_utc(millis(real), zone, later=later) == millis(instants)).all()


def test_stray_years_do_not_disturb_the_rest():
    times = np.array(["0001-01-01", "2016-07-01T12", "9999-01-01"], "datetime64[ms]")
    wall = clock.to_wall(times.astype(np.int64), "Europe/Paris").astype("datetime64[ms]")
    assert wall[1] == np.datetime64("2016-07-01T14")


def test_zone_names():
    assert clock.check_zone("america/new_york") == "America/New_York"
    assert clock.zone_at(-99.15, 19.43) == "America/Mexico_City"
    for name in ("Mars/Olympus", "../etc", "", "America"):
        with pytest.raises(FlowError, match="--tz"):
            clock.check_zone(name)
