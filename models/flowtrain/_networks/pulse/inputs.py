"""What Pulse sees of B windows and R regions, sliced from the tape."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from flowtrain._networks.pulse.tape import AHEAD, Tape

LAGS = 6
_NEAR_LAGS = 2  # of the neighbours
_CITY_LAGS = 3
_AROUND = torch.tensor([0, -3, -2, -1, 1, AHEAD])  # profile slots read, from the target
_BESIDE = [0, 3, 4]  # those of them that are next to it
_GAIN = 3.0  # brings departures from the profile to about the size of the other inputs
_LEAST_SCALE = 0.5  # trips per slot
_HARMONICS = torch.arange(1, 5)
CITY_INPUTS = 44


def region_inputs(neighbours: bool) -> int:
    return 2 * (2 * len(_BESIDE) + len(_AROUND) + LAGS + _NEAR_LAGS * neighbours + 6)


@dataclass(frozen=True)
class Inputs:
    regions: Tensor  # (B, R, region_inputs)
    city: Tensor  # (B, CITY_INPUTS)
    time_of_day: Tensor  # (B,) long
    scale: Tensor  # (B, R, 1): the root of a region's usual trips per slot
    guess: Tensor  # (B, R, 2): the root of a plain forecast, in units of `scale`


def latest_rows(tape: Tape, origins: Tensor, hidden: Tensor | None = None) -> Tensor:
    """(B, LAGS): the rows of the last observed slots, newest first, however old they are.

    Each is passed over with the probability `hidden`, (B, 1), to practise on gaps.
    """
    strides = torch.ones(len(origins), LAGS)
    if hidden is not None:
        strides += (torch.rand_like(strides).clamp(min=1e-6).log() / hidden.log()).floor()
    after = torch.searchsorted(tape.slots, origins)
    return (after[:, None] - strides.long().cumsum(1)).clamp(min=0)


def read_inputs(
    tape: Tape,
    origins: Tensor,
    targets: Tensor,
    rows: Tensor,
    columns: Tensor,
    without: Collection[str],
) -> Inputs:
    """The inputs for forecasting `targets`, (B,), in the tape's `columns`, (R,)."""

    def read(series: Tensor, at: Tensor, part: str = "") -> Tensor:
        """(B, R, L, 2) for the rows `at`, (B, L)."""
        index = at[:, None] * series.shape[1] + columns[:, None]
        values = series.flatten(0, 1).index_select(0, index.flatten()).float()
        return values.view(*index.shape, 2) * (part not in without)

    day, today = tape.clock.day, tape.day_of(origins).clamp(min=0)[:, None]
    around = tape.known(targets[:, None] + _AROUND, origins[:, None], day)
    smoothed = tape.known(targets, origins, day - tape.reach)[:, None]
    ages = (targets[:, None] - tape.slots[rows]).clamp(min=1)

    # A region that has outgrown its training period takes its scale from the days before.
    size = torch.maximum(read(tape.daily_mean, today) / 2, tape.usual[columns, None])
    scale = (size.mean(3, keepdim=True) + _LEAST_SCALE).sqrt()
    profile, surprise = read(tape.expected, around), read(tape.surprise, rows)
    expected = profile[:, :, :1]
    departures = [
        surprise,
        profile[:, :, 1:] - expected,
        (read(tape.smooth, smoothed) - expected) * ("smooth" not in without),
        read(tape.weekday_gap, around[:, _BESIDE], "days"),
        read(tape.last_gap, around[:, _BESIDE], "days"),
        read(tape.yesterday, around[:, :1], "days"),
    ]
    regions = [
        torch.cat(departures, 2) * (_GAIN / scale),
        expected / scale - 1,
        (read(tape.expected, tape.slots[rows[:, :1]].clamp(min=0)) + surprise[:, :, :1]) / scale
        - 1,
        *(2 * read(level, rows[:, :1], "levels") for level in tape.levels),
    ]
    if tape.nearby is not None:
        regions.append(_GAIN * read(tape.nearby, rows[:, :_NEAR_LAGS]))

    time_of_day = (targets + tape.days.first) % day
    angles = time_of_day[:, None] * _HARMONICS * (2 * torch.pi / day)
    weekday, holiday = (values[targets] for values in tape.calendar)
    beside = tape.day_of(targets)[:, None] + torch.tensor([-1, 1])  # yesterday and tomorrow
    city = [
        2 * tape.city_surprise[rows[:, :_CITY_LAGS]].flatten(1) * ("levels" not in without),
        2 * tape.city_levels[rows[:, 0]] * ("levels" not in without),
        (ages / torch.arange(1, LAGS + 1)).log() / 2,
        torch.stack([ages[:, 0] > 1, ages[:, 0] > 2, ages[:, 1] > 2, ages[:, 2] > 3], 1),
        1 / (1 + tape.support[around[:, 0], 1:]),
        0.7 * torch.cat([angles.sin(), angles.cos()], 1),
        one_hot(weekday, 7),
        tape.days.kind[beside.clamp(0, len(tape.days.kind) - 1)] >= 5,
        torch.stack([holiday, (weekday >= 5) | holiday, ((targets - origins) + 1).log() / 2], 1),
    ]
    guess = (expected + 0.5 * surprise[:, :, :1] / ages[:, :1, None, None].sqrt()) / scale
    return Inputs(
        torch.cat(regions, 2).flatten(2),
        torch.cat(city, 1),
        time_of_day,
        scale[:, :, 0],
        guess[:, :, 0],
    )
