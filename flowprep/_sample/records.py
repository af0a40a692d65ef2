"""The same journeys as an operator would log them: as trips, GPS fixes or fare taps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flowprep._base.arrays import Array, Ints
from flowprep._sample.city import City, to_lonlat
from flowprep._sample.demand import FIRST_DAY, LONGEST_TRIP_SECONDS, Journeys

_BATCH = 200_000  # journeys
# Where a cab reports, as a share of its trip. It is occupied from 0 until just before 1.
_STAGES = np.array([-0.15, 0, 0.2, 0.4, 0.6, 0.8, 1, 1.15])


def station_ids(zones: Ints) -> pa.Array:
    """Each zone has one station."""
    return _labels("S", zones + 1)


def _trips(city: City, journeys: Journeys, rng: np.random.Generator) -> Iterator[pa.Table]:
    for first in range(0, len(journeys.start), _BATCH):
        batch = journeys[first : first + _BATCH]
        start = to_lonlat(city.places_in(batch.origin, rng))
        end = to_lonlat(city.places_in(batch.destination, rng))
        yield pa.table(
            {
                "pickup_time": FIRST_DAY + batch.start,
                "dropoff_time": FIRST_DAY + batch.end,
                "pickup_lon": start[:, 0],
                "pickup_lat": start[:, 1],
                "dropoff_lon": end[:, 0],
                "dropoff_lat": end[:, 1],
            }
        )


def _fixes(city: City, journeys: Journeys, rng: np.random.Generator) -> Iterator[pa.Table]:
    fleet = _enough_to_take_turns(journeys)
    for first in range(0, len(journeys.start), _BATCH):
        batch = journeys[first : first + _BATCH]
        count = len(batch.start)
        start = city.places_in(batch.origin, rng)[:, None]  # (journeys, 1, 2)
        end = city.places_in(batch.destination, rng)[:, None]
        km = start + (end - start) * _STAGES.clip(0, 1)[:, None]
        place = to_lonlat(km + rng.normal(0, 0.01, km.shape)).reshape(-1, 2)
        seconds = batch.start[:, None] + (batch.end - batch.start)[:, None] * _STAGES
        vehicle = np.repeat((first + np.arange(count)) % fleet, len(_STAGES))
        yield pa.table(
            {
                "vehicle_id": _labels("cab", vehicle + 1),
                "time": FIRST_DAY + seconds.astype(np.int64).ravel().clip(0),
                "lon": place[:, 0],
                "lat": place[:, 1],
                "occupied": np.tile((_STAGES >= 0) & (_STAGES < 1), count).astype(np.int8),
            }
        )


def _taps(city: City, journeys: Journeys, rng: np.random.Generator) -> Iterator[pa.Table]:
    cards = max(_enough_to_take_turns(journeys), len(journeys.start) // 20)
    for first in range(0, len(journeys.start), _BATCH):
        batch = journeys[first : first + _BATCH]
        count = len(batch.start)
        yield pa.table(
            {
                "time": FIRST_DAY + np.c_[batch.start, batch.end].ravel(),
                "card_id": _labels("card", np.repeat((first + np.arange(count)) % cards, 2) + 1),
                "station_id": station_ids(np.c_[batch.origin, batch.destination].ravel()),
                "direction": pa.array(["in", "out"]).take(np.tile([0, 1], count)),
            }
        )


def _enough_to_take_turns(journeys: Journeys) -> int:
    """How many cabs or cards can take the journeys in turn, and rest between two of them."""
    free_again = np.searchsorted(journeys.start, journeys.start + 2 * LONGEST_TRIP_SECONDS)
    return int((free_again - np.arange(len(free_again))).max())


def _labels(prefix: str, numbers: Array) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


@dataclass(frozen=True)
class RecordKind:
    rows_per_journey: int
    tables: Callable[[City, Journeys, np.random.Generator], Iterator[pa.Table]]


KINDS = {
    "trips": RecordKind(1, _trips),
    "fixes": RecordKind(len(_STAGES), _fixes),
    "taps": RecordKind(2, _taps),
}
