"""Looking at the top of each file, to settle how it is read before any of it is."""

from __future__ import annotations

import logging
import re
from collections.abc import Hashable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from flowprep._base.errors import FlowError
from flowprep._records.arrays import as_text, is_text
from flowprep._records.cells import Cells
from flowprep._records.day_order import Votes
from flowprep._records.geography import Centre, check_places
from flowprep._records.numbers import find_decimal
from flowprep._records.reading import ROLES, TIME_ROLES, Options, Reading
from flowprep._records.roles.find import find_reading
from flowprep._records.roles.named import assign_named, no_such_column
from flowprep._records.roles.search import NotRecordsError, Search, UnsureError, find_notations
from flowprep._records.stations import StationTable
from flowprep._tables import tasks
from flowprep._tables.model import Source

log = logging.getLogger("flowprep")

_POOLED_FILES = 12
_SAMPLE_ROWS = (2000, 100_000)  # the second is for a layout that the first leaves in doubt
_RECORD_ROLES = list(dict.fromkeys(role for roles in ROLES.values() for role in roles))
_TIME_TYPES = [pa.timestamp(unit, zone) for zone in (None, "UTC") for unit in ("ms", "us", "ns")]
_NUMBER = re.compile(r"\s*(-?)(\d+)([.,]\d+)?\s*")


@dataclass
class FilePlan:
    source: Source
    reading: Reading
    wanted: dict[int, pa.DataType | None]  # the columns to read, each with its likely type
    votes: Votes  # of the dates seen so far


@dataclass
class Survey:
    plans: list[FilePlan] = field(default_factory=list)
    centre: Centre | None = None
    place_ids: dict[str, None] = field(default_factory=dict)  # some of those in the records
    passed_over: list[str] = field(default_factory=list)


def survey(
    sources: Sequence[Source], options: Options, stations: StationTable | None, *, has_others: bool
) -> Survey:
    """Find each source's reading. Files that are laid out alike pool their evidence.

    `has_others` says that the user also gave records that are not among `sources`.
    """
    result = Survey()
    layouts, empty = _by_layout(sources)
    if empty and not layouts and not has_others:
        raise FlowError(f"{empty[0].name} has no rows below its header. Check the file.")
    for source in empty:
        log.warning(f"{source.name} has no rows below its header.")
    searches = [_search(alike, options, stations, _SAMPLE_ROWS[0]) for alike in layouts]
    absent = [assign_named(search, _RECORD_ROLES) for search in searches]
    for role in absent[0] if absent else ():
        if all(role in roles for roles in absent) and not has_others:
            raise no_such_column(searches[0], role)
    strays: list[tuple[Source, FlowError]] = []
    for alike, search, roles in zip(layouts, searches, absent, strict=True):
        try:
            search = _completed(search, alike)
        except NotRecordsError as error:
            if any(source.named for source in alike):
                raise
            strays += [(source, error) for source in alike]
            continue
        for role in roles:
            log.info(
                f"{search.name} has no column {options.columns[role]}, so {role} is looked for."
            )
        _note_places(result, search)
        others = f" and {len(alike) - 1:,} more" if len(alike) > 1 else ""
        for warning in search.reading.warnings:
            log.warning(f"{search.name}{others}: {warning}")
        result.plans += [_plan(source, search.reading, options) for source in alike]
    if strays and not result.plans and not has_others:
        raise max(strays, key=lambda stray: stray[0].size)[1]
    if strays:
        result.passed_over = [source.name for source, _ in strays]
        names = ", ".join(result.passed_over[:8]) + (", and more" if len(strays) > 8 else "")
        log.warning(f"Passed over, as no columns give times and places: {names}.")
    position = {id(source): number for number, source in enumerate(sources)}
    result.plans.sort(key=lambda plan: position[id(plan.source)])
    _settle_first_orders(result.plans, options)
    return result


def count_votes(plan: FilePlan, options: Options, shares: Sequence[tasks.Task]) -> Votes:
    """What the dates in these tasks show, up to the first batch that settles their order."""
    roles = [role for role in TIME_ROLES if role in plan.reading.origins]
    wanted = dict.fromkeys(p for role in roles for p in plan.reading.origins[role].positions)
    votes = Votes()
    for task in shares:
        with closing(iter(tasks.Scan(task, wanted))) as batches:
            for batch in batches:
                votes += _votes(Cells(batch.columns, batch.num_rows, plan.reading, options))
                if votes.is_decided:
                    return votes
    return votes


def _by_layout(sources: Sequence[Source]) -> tuple[list[list[Source]], list[Source]]:
    """Groups of sources with the same columns, and the sources without rows."""
    layouts: dict[Hashable, list[Source]] = {}
    empty = []
    for source in sources:
        top = tasks.sample(source, 1)
        if not len(top):
            empty.append(source)
            continue
        key = (source.layout.header, tuple(map(is_text, top.schema.types)))
        looks = (
            () if source.layout.header else tuple(_look(as_text(c)[0].as_py()) for c in top.columns)
        )
        layouts.setdefault((key, looks), []).append(source)
    return list(layouts.values()), empty


def _look(value: str | None) -> Hashable:
    """Enough of a value to tell headerless files with their columns in another order apart."""
    if not (number := _NUMBER.fullmatch((value or "")[:50])):
        return ":" in (value or "")
    return (number[1], int(number[2]) // 10) if number[3] else len(number[2]) > 8


def _search(
    alike: list[Source], options: Options, stations: StationTable | None, rows: int
) -> Search:
    pooled = alike[:: len(alike) // _POOLED_FILES + 1]
    samples = [tasks.sample(source, max(rows // len(pooled), _SAMPLE_ROWS[0])) for source in pooled]
    try:
        table = pa.concat_tables(samples, promote_options="permissive")
    except pa.ArrowException:
        table, samples = samples[0], samples[:1]
    search = Search.of(alike[0].name, table, alike[0].layout.header is not None, options)
    search.files = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
    search.stems, search.stations = [source.stem for source in pooled[: len(samples)]], stations
    return search


def _completed(search: Search, alike: list[Source]) -> Search:
    try:
        find_reading(search)
    except UnsureError:
        longer = _search(alike, search.options, search.stations, _SAMPLE_ROWS[1])
        if len(longer.files) == len(search.files):
            raise
        assign_named(longer, _RECORD_ROLES)
        find_reading(search := longer)
    return search


def _note_places(result: Survey, search: Search) -> None:
    cells = search.cells()
    if search.has("path") or any(map(search.has, ("start_lon", "lon", "end_lon"))):
        prefix = next((p for p in ("start_", "", "end_") if search.has(p + "lon")), "start_")
        centre = check_places(cells, prefix, search.name)
        result.centre = result.centre or centre
    for role in filter(search.has, ("start_id", "end_id", "station")):
        if search.reading.origins[role].positions:
            result.place_ids |= dict.fromkeys(cells.ids(role).dictionary.to_pylist())
        else:
            result.place_ids |= dict.fromkeys(search.stems)
    for role in filter(search.has, TIME_ROLES):
        times, column = cells.times(role), search.field_of(role)
        if column.words.has("utc") and times.present.any() and not times.utc.any():
            search.warn(
                f"{column.label} has no offsets, so it is local time. If it is UTC, give --utc."
            )
        if times.present.any() and not times.has_clock:
            search.warn(f"{column.label} has no time of day, so every record counts at midnight.")


def _plan(source: Source, shared: Reading, options: Options) -> FilePlan:
    """A layout's reading, with the spellings of this one file."""
    top = tasks.sample(source, 300)
    reading = replace(shared, stem=source.stem)
    columns = {
        p: top.column(p).combine_chunks() for o in reading.origins.values() for p in o.positions
    }
    reading.notations = find_notations(reading, columns.__getitem__)
    reading.decimal = "," if source.layout.decimal_comma else None
    if "duration" in reading.origins and reading.decimal is None:
        reading.decimal = find_decimal(columns[reading.origins["duration"].positions[0]])
    wanted: dict[int, pa.DataType | None] = {}
    for role, origin in reading.origins.items():
        for position in origin.positions:
            kinds = []
            if role in TIME_ROLES and position == origin.parts[0]:
                kinds = [pa.int64()] if reading.notations[position] else _TIME_TYPES
            elif role[-3:] in ("lon", "lat") and not source.layout.decimal_comma:
                kinds = [pa.float64()]
            kind = _first_fit(columns[position], kinds)
            wanted[position] = kind if wanted.get(position, kind) == kind else None
    return FilePlan(source, reading, wanted, _votes(Cells(columns, len(top), reading, options)))


def _first_fit(column: pa.Array, kinds: Sequence[pa.DataType]) -> pa.DataType | None:
    """The first type that the column's text parses as, which spares making text of the rest."""
    for kind in kinds if is_text(column.type) else ():
        for values in (column[:100], column[-100:]):
            with suppress(pa.ArrowInvalid):
                values.cast(kind)
                return kind
    return None


def _votes(cells: Cells) -> Votes:
    for role in filter(cells.has, TIME_ROLES):
        cells.times(role)
    return cells.votes


def _settle_first_orders(plans: list[FilePlan], options: Options) -> None:
    """Choose the order of day and month to try first. All of a file's dates have the last word."""
    last_seen = None
    for plan in plans:
        if plan.votes.counts and not plan.votes.is_decided and not (options.order or last_seen):
            # A file in time order has its telling dates further on.
            shares = tasks.plan(plan.source, 1 << 20)
            plan.votes += count_votes(plan, options, shares[:: -(len(shares) // 8 + 1)])
        last_seen = plan.votes.leader if plan.votes.is_decided else last_seen
        plan.reading.order = options.order or last_seen or "day"
