"""Causal averages of counts: seasonal profiles, and the recent level against them."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from flowtrain._networks.contract import Series

_SUNDAY = 6
_SHUFFLE_DAYS = 7.0


@dataclass(frozen=True)
class Days:
    """A series' calendar, folded into D whole days of S slots."""

    first: int  # slots of the first day that lie before the series
    slots: int  # T
    observed: Tensor  # (D, S) bool
    kind: Tensor  # (D,) long: the weekday, but a holiday counts as a Sunday
    order: list[int]  # in which the profiles meet the days

    @classmethod
    def of(cls, series: Series, day: int, beyond: int, shuffle: int = 0) -> Days:
        """The calendar runs on for `beyond` slots after the series.

        The days are met in order of time. A `shuffle` above zero seeds another order, which keeps
        near days together, and runs backwards if it is odd.
        """
        first, known = int(series.time_of_day[0]) % day, len(series.observed)
        count = -(-(first + known + beyond) // day)
        starts = (torch.arange(count) * day - first).clamp(min=0)
        holiday = series.holiday[starts.clamp(max=known - 1)].bool() & (starts < known)
        kind = torch.where(holiday, _SUNDAY, (series.weekday[0] + torch.arange(count)) % 7)
        places = torch.arange(count) * (-1.0) ** shuffle
        if shuffle:
            noise = torch.randn(count, generator=torch.Generator().manual_seed(shuffle))
            places += _SHUFFLE_DAYS * noise
        observed = _fold(series.observed, first, (count, day))
        return cls(first, known + beyond, observed, kind, places.argsort().tolist())

    def fold(self, values: Tensor) -> Tensor:
        """(slots, ...) -> (D, S, ...), padded with zeros."""
        return _fold(values, self.first, self.observed.shape)

    def unfold(self, values: Tensor) -> Tensor:
        """(D, S, ...) -> (T, ...)."""
        return values.flatten(0, 1)[self.first : self.first + self.slots]


@dataclass(frozen=True)
class Profiles:
    """Expected counts, (T, regions, 2). Each slot's come from that time on earlier days."""

    any_day: Tensor
    day_type: Tensor  # working days, or days off
    weekday: Tensor
    last_alike: Tensor  # the latest day of the same type
    daily_mean: Tensor  # (D, regions, 2): trips per slot, over the days before
    support: Tensor  # (T, 3): the weighted number of days behind each of the first three


def seasonal_profiles(counts: Tensor, days: Days) -> Profiles:
    """Each profile leans on the one before it while it has few days of its own."""
    folded, off = days.fold(counts), days.kind >= 5
    any_day, seen = _average(
        folded, days, torch.zeros_like(off), 0.9, torch.zeros_like(folded), 1e-6
    )
    day_type, type_days = _average(folded, days, off, 0.9, any_day, 0.05)
    weekday, weekdays = _average(folded, days, days.kind, 0.8, day_type, 0.5)
    last_alike, _ = _average(folded, days, off, 0.0, day_type, 0.01)
    daily_mean = any_day.sum(1) / (seen > 0).sum(1).clamp(min=1)[:, None, None]
    return Profiles(
        days.unfold(any_day),
        days.unfold(day_type),
        days.unfold(weekday),
        days.unfold(last_alike),
        daily_mean,
        days.unfold(torch.stack([seen, type_days, weekdays], -1)),
    )


def running_mean(values: Tensor, half_life: float) -> Tensor:
    """An exponentially weighted mean along the first axis, up to and with each row."""
    decay = 0.5 ** (1 / half_life)
    mean: Tensor = values * (1 - decay)
    span = 1
    while decay**span > 1e-3:  # each pass doubles the rows that a row has summed
        mean[span:] += decay**span * mean[:-span]
        span *= 2
    return mean


def centred_mean(values: Tensor, reach: int) -> Tensor:
    """The mean of the rows within `reach` of each row. Beyond the ends are zeros."""
    total = values.clone()
    for shift in range(1, reach + 1):
        total[shift:] += values[:-shift]
        total[:-shift] += values[shift:]
    return total / (2 * reach + 1)


def _average(
    folded: Tensor, days: Days, groups: Tensor, decay: float, prior: Tensor, prior_days: float
) -> tuple[Tensor, Tensor]:
    """The mean over earlier days of the same group, and the sum of its weights, (D, S).

    An observed slot multiplies the weights of older days by `decay`. A gap changes nothing.
    """
    totals = torch.zeros(int(groups.max()) + 1, *folded.shape[1:])
    weights = torch.zeros(*totals.shape[:2], 1, 1)
    means, support = torch.empty_like(folded), torch.empty(days.observed.shape)
    for day in days.order:
        total, weight = totals[int(groups[day])], weights[int(groups[day])]
        means[day] = total.add(prior[day], alpha=prior_days) / (weight + prior_days)
        support[day] = weight.flatten()
        seen = days.observed[day, :, None, None].float()
        kept = 1 - seen * (1 - decay)
        total.mul_(kept).addcmul_(seen, folded[day])
        weight.mul_(kept).add_(seen)
    return means, support


def _fold(values: Tensor, first: int, shape: tuple[int, ...]) -> Tensor:
    folded = values.new_zeros(*shape, *values.shape[1:])
    folded.flatten(0, 1)[first : first + len(values)] = values
    return folded
