"""Who travels when and where: commuting, errands and nights out, with lasting disturbances."""

from dataclasses import dataclass

import numpy as np

from flowprep._base.arrays import Floats, Ints
from flowprep._sample.city import City

FIRST_DAY = np.datetime64("2024-04-08", "s")  # a Monday
LONGEST_TRIP_SECONDS = 3600
_SLOT_SECONDS = 900
_SLOTS_PER_DAY = 86400 // _SLOT_SECONDS


@dataclass(frozen=True)
class Journeys:
    """Trips in order of departure. Times are seconds from `FIRST_DAY`."""

    start: Ints
    end: Ints
    origin: Ints
    destination: Ints

    def __getitem__(self, rows: slice) -> "Journeys":
        return Journeys(self.start[rows], self.end[rows], self.origin[rows], self.destination[rows])


def draw_journeys(city: City, count: int, days: int, rng: np.random.Generator) -> Journeys:
    """Exactly `count` trips that start within `days` days."""
    slot = np.arange(days * _SLOTS_PER_DAY)
    hour = (slot % _SLOTS_PER_DAY + 0.5) * 24 / _SLOTS_PER_DAY
    weekday = slot // _SLOTS_PER_DAY % 7
    workday = weekday < 5
    party = np.isin((slot - 5 * _SLOTS_PER_DAY // 24) // _SLOTS_PER_DAY % 7, (4, 5))  # until 05:00

    def peak(at: float, hours: float) -> Floats:
        return np.asarray(np.exp(-0.5 * (((hour - at + 12) % 24 - 12) / hours) ** 2))

    anywhere = (city.homes + city.jobs + city.leisure) / 3
    purposes = [  # when, from where, to where
        (np.where(workday, 3.0, 0.2) * peak(8, 0.9), city.homes, city.jobs),
        (np.where(workday, 2.3, 0.2) * peak(17.5, 1.2), city.jobs, city.homes),
        (np.where(workday, 0.6, 1.2) * peak(13.5, 3.3) + 0.04, anywhere, anywhere),
        (np.where(party, 1.2, 0.4) * peak(20, 1.2), city.homes, city.leisure),
        (np.where(party, 1.1, 0.25) * peak(23.8, 1.4), city.leisure, city.homes),
    ]
    rate = np.stack([when[:, None] * origins for when, origins, _ in purposes], axis=1)
    rate *= _disturbances(city, len(slot), rng)[:, None]  # (slots, purposes, zones)
    drawn = np.repeat(np.arange(rate.size), rng.multinomial(count, rate.ravel() / rate.sum()))
    slots, purpose, origin = np.unravel_index(drawn, rate.shape)

    # A gravity model. Adding its row number to each row's running sum makes one sorted array.
    pull = np.stack([to * np.exp(-city.distances / 5) for *_, to in purposes])
    pull = pull.reshape(-1, len(city.zones))
    ladder = np.cumsum(pull, 1) / pull.sum(1, keepdims=True) + np.arange(len(pull))[:, None]
    row = purpose * len(city.zones) + origin
    destination = np.searchsorted(ladder.ravel(), row + rng.random(count), "right")
    destination %= len(city.zones)

    start = slots * _SLOT_SECONDS + rng.integers(0, _SLOT_SECONDS, count)
    seconds = (240 + 170 * city.distances[origin, destination]) * rng.lognormal(0, 0.2, count)
    end = start + np.minimum(seconds, LONGEST_TRIP_SECONDS).astype(np.int64)
    order = np.argsort(start, kind="stable")
    return Journeys(start[order], end[order], origin[order], destination[order])


def _disturbances(city: City, slots: int, rng: np.random.Generator) -> Floats:
    """Factors (slots, zones) near 1: weather-like for the whole city, and local ones for hours."""
    from scipy.signal import lfilter

    def lasting(noise: Floats, hours: float) -> Floats:
        keep = np.exp(-_SLOT_SECONDS / (3600 * hours))
        return np.asarray(lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise, axis=0))

    nearby = np.exp(-0.5 * (city.distances / 1.5) ** 2)
    nearby /= np.linalg.norm(nearby, axis=0)
    everywhere = lasting(rng.normal(size=(slots, 1)), hours=14)
    local = lasting(rng.normal(size=(slots, len(city.zones))) @ nearby, hours=5)
    return np.asarray(np.exp(0.22 * everywhere + 0.25 * local))
