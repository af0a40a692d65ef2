"""Choosing slots by time, and walking over them in blocks that keep memory flat."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date

import numpy as np

from flowprep._base.errors import FlowError
from flowprep._base.units import parse_moment
from flowprep._flows.partition import Partition

BLOCK_VALUES = 4_000_000


def slot_time(partition: Partition, slot: int) -> str:
    """When a slot starts, as users type it. The slot may lie outside the partition."""
    moment = partition.times[0] + np.timedelta64(int(slot) * partition.slot_minutes, "m")
    return str(np.datetime_as_string(moment, "m")).replace("T", " ")


def span(partition: Partition, slots: range) -> str:
    return f"{slot_time(partition, slots.start)} to {slot_time(partition, slots.stop)}"


def slot_position(partition: Partition, moment: str | date, flag: str) -> float:
    """How many slots after the first one a moment lies."""
    since = np.datetime64(parse_moment(moment, flag), "s") - partition.times[0]
    return float(since / np.timedelta64(partition.slot_minutes, "m"))


def choose_slots(
    partition: Partition, within: range, from_: str | date | None, to: str | date | None
) -> range:
    """The slots of `within` that start at or after `from_` and before `to`."""
    start, stop = within.start, within.stop
    if from_ is not None:
        start = max(start, int(np.ceil(slot_position(partition, from_, "--from"))))
    if to is not None:
        stop = min(stop, int(np.ceil(slot_position(partition, to, "--to"))))
    if start >= stop:
        raise FlowError(
            f"--from and --to leave no slot. Choose a period within {span(partition, within)}."
        )
    return range(start, stop)


def blocks(slots: range, values_per_slot: int) -> Iterator[range]:
    size = max(BLOCK_VALUES // values_per_slot, 1)
    for start in range(slots.start, slots.stop, size):
        yield range(start, min(start + size, slots.stop))
