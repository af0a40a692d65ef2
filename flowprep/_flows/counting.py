"""Counting all records in two passes, in memory that does not grow with their number.

The first pass turns each part into sorted keys, and spills them to a file. The second takes a run
of slots at a time, reads that slice of every spill, and writes its flows and OD. Only totals
return to the caller.
"""

from __future__ import annotations

import pkgutil
import shutil
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flowprep._base.workers import checkpoint
from flowprep._flows.od_store import write_od
from flowprep._flows.period import millis
from flowprep._flows.rules import RULES, Rule
from flowprep._flows.survey import PartFile, Survey
from flowprep._flows.tally import Frame, Tally
from flowprep._flows.zarr_writer import slots_per_chunk, whole_file, write_chunk
from flowprep._records.store import read_part
from flowprep._regions.arrays import Array, run_starts
from flowprep._regions.regions import Regions

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BATCH_ROWS = 1 << 17  # trips counted at once, so that the temporaries stay in the CPU's cache
_RUN_KEYS = 3 << 20  # keys that one task of the second pass aims to hold
_RUN_CHUNKS = 16
_KEY_TYPES = (np.int32, np.int32, np.int64)  # inflow, outflow, moves


@dataclass(frozen=True)
class Spill:
    """A file of one part's sorted inflow, outflow and move keys, one kind after another."""

    path: Path
    offsets: Array  # (3, chunks + 1): where each chunk's keys start, within each kind


@dataclass(frozen=True)
class Keyed:
    """The result of the first pass."""

    spills: list[Spill]
    unassigned: Counter[str]
    held: Array  # which of the regions' pieces held a record

    def __add__(self, other: Keyed) -> Keyed:
        spills = self.spills + other.spills
        return Keyed(spills, self.unassigned + other.unassigned, self.held | other.held)

    @property
    def totals(self) -> list[int]:
        """Inflow, outflow and OD."""
        return [sum(int(spill.offsets[kind, -1]) for spill in self.spills) for kind in range(3)]


def chunk_length(survey: Survey, frame: Frame) -> int:
    """Slots per chunk: as the storage likes, but fewer where that would be too many records."""
    slots, rows = frame.period.slots, sum(part.rows for part in survey.parts)
    by_records = max(1, slots * _RUN_KEYS // (6 * rows))
    return min(slots_per_chunk(slots, len(frame.regions)), by_records)


def key_records(survey: Survey, frame: Frame, folder: Path) -> Keyed:
    """The first pass. It leaves its spills in ``folder``, for ``write_flows``."""
    task = partial(_key_part, survey.rule, frame, chunk_length(survey, frame), folder / "spill")
    keyed: Keyed = survey.fold_parts(task, add, "Locating records")
    return replace(keyed, unassigned=+keyed.unassigned)


def write_flows(survey: Survey, frame: Frame, keyed: Keyed, folder: Path) -> tuple[Array, Array]:
    """The second pass. Returns totals by region (2, regions) and by slot (2, slots)."""
    keys = reduce(add, (spill.offsets.sum(axis=0) for spill in keyed.spills))  # before each chunk
    chunks = len(keys) - 1
    firsts = np.union1d(run_starts(keys[:-1] // _RUN_KEYS), np.arange(0, chunks, _RUN_CHUNKS))
    runs = list(map(range, firsts.tolist(), [*firsts[1:].tolist(), chunks]))
    chunk = chunk_length(survey, frame)
    task = partial(_write_run, keyed.spills, len(frame.regions), chunk, survey.rule.has_od, folder)
    by_region, by_slot = survey.workers.fold(task, runs, _join_totals, label="Counting")
    shutil.rmtree(folder / "spill")
    return by_region, by_slot[:, : frame.period.slots]


def moves_between(survey: Survey, regions: Regions, until: datetime | None = None) -> csr_array:
    """Moves (origins, destinations) in the period, of those slots that had ended by ``until``."""
    frame = survey.frame(regions)
    if until is not None:
        slots = (millis(until) - frame.period.start) // frame.period.slot_ms
        period = replace(frame.period, slots=min(max(slots, 0), frame.period.slots))
        frame = replace(frame, period=period)
    rule = survey.rule if survey.rule.has_od else RULES["crossings"]
    return survey.fold_parts(partial(_part_moves, rule, frame), add, "Counting moves")


def _tally(rule: Rule, frame: Frame, part: PartFile) -> Tally:
    tally = Tally(frame, part.clock)
    count = pkgutil.resolve_name(rule.count)
    if rule.reads == "traces":  # a vehicle's fixes must stay together
        count(read_part(part.path), tally)
        checkpoint(part.rows, part.rows)
        return tally
    table = read_part(part.path, ["start_time", "end_time", *tally.placer.columns(part.columns)])
    batch = table.num_rows if any("_id" in name for name in table.column_names) else _BATCH_ROWS
    for start in range(0, table.num_rows, batch):
        rows = table.slice(start, batch)
        count(rows, tally)
        checkpoint(rows.num_rows, rows.num_rows)
    return tally


def _key_part(rule: Rule, frame: Frame, chunk: int, folder: Path, part: PartFile) -> Keyed:
    tally = _tally(rule, frame, part)
    slots = frame.period.slots
    bounds = np.append(np.arange(0, slots, chunk), slots) * len(frame.regions)
    path, offsets = folder / f"{part.number}.keys", []
    with whole_file(path) as draft, draft.open("wb") as file:
        for batches, dtype in zip(
            (tally.inflow, tally.outflow, tally.moves), _KEY_TYPES, strict=True
        ):
            keys = np.concatenate([np.empty(0, dtype), *batches])
            keys.sort()
            file.write(keys.data)
            firsts = bounds << 32 if dtype is np.int64 else bounds.astype(dtype)
            offsets.append(keys.searchsorted(firsts))
    return Keyed([Spill(path, np.array(offsets, np.int32))], tally.unassigned, tally.placer.held)


def _part_moves(rule: Rule, frame: Frame, part: PartFile) -> csr_array:
    from scipy.sparse import csr_array

    size = len(frame.regions)
    moves = np.concatenate([np.empty(0, np.int64), *_tally(rule, frame, part).moves])
    leaving, entering = _halves(moves)
    pairs, trips = _count((leaving % size).astype(np.int64) * size + entering % size)
    return csr_array((trips, np.divmod(pairs, size)), shape=(size, size))


def _write_run(
    spills: list[Spill], regions: int, chunk: int, has_od: bool, folder: Path, run: range
) -> tuple[Array, Array]:
    ends = [_count(_gather(spills, kind, run)) for kind in (0, 1)]
    by_region = np.zeros((2, regions), np.int64)
    by_slot = np.zeros((2, len(run) * chunk), np.int64)
    places = []
    for channel, (keys, counts) in enumerate(ends):
        slot = keys // regions
        region = keys - slot * regions
        slot -= run.start * chunk
        by_region[channel] = np.bincount(region, counts, regions)
        by_slot[channel] = np.bincount(slot, counts, by_slot.shape[1])
        places.append((slot.astype(np.int64) * 2 + channel) * regions + region)
    size = chunk * 2 * regions
    values = np.zeros(size, np.int32)
    for step, number in enumerate(run):
        values[:] = 0
        for place, (_, counts) in zip(places, ends, strict=True):
            some = slice(*place.searchsorted([step * size, (step + 1) * size]))
            values[place[some] - step * size] = counts[some]
        write_chunk(folder, number, values)
        checkpoint()
    if has_od:
        moves, trips = _count(_gather(spills, 2, run))
        leaving, entering = _halves(moves)
        depart, arrive = leaving // regions, entering // regions
        columns = {"depart": depart, "origin": leaving - depart * regions, "trips": trips}
        columns |= {"arrive": arrive, "destination": entering - arrive * regions}
        write_od(folder, run.start * chunk, columns)
    return by_region, by_slot


def _gather(spills: list[Spill], kind: int, run: range) -> Array:
    """One kind of key from every spill, for a run of chunks."""
    spans = [spill.offsets[kind, [run.start, run.stop]].tolist() for spill in spills]
    keys: Array = np.empty(sum(last - first for first, last in spans), _KEY_TYPES[kind])
    filled = 0
    for spill, (first, last) in zip(spills, spans, strict=True):
        if last > first:
            with spill.path.open("rb") as file:
                file.seek(4 * int(spill.offsets[:kind, -1].sum()) + first * keys.itemsize)
                if (
                    file.readinto(keys[filled : filled + last - first].data)
                    != (last - first) * keys.itemsize
                ):
                    raise OSError(f"{spill.path} was cut short")
            filled += last - first
    return keys


def _count(keys: Array) -> tuple[Array, Array]:
    """The distinct keys in order, and how often each occurs. Sorts ``keys`` in place."""
    keys.sort()
    starts = run_starts(keys)
    return keys[starts], np.diff(starts, append=len(keys))


def _halves(moves: Array) -> tuple[Array, Array]:
    return (moves >> 32).astype(np.int32), moves.astype(np.int32)


def _join_totals(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
    return left[0] + right[0], np.hstack([left[1], right[1]])
