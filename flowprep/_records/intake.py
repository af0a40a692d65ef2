"""The course of one ingest: open, survey, load, derive, and enter it all in the manifest."""

from __future__ import annotations

import logging
import os
import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from flowprep._base.clock import zone_at
from flowprep._base.errors import FlowError
from flowprep._base.wording import and_more, listing
from flowprep._base.workers import Workers
from flowprep._records.geography import centre_of
from flowprep._records.load import Tally, Target, load
from flowprep._records.plans import FilePlan, count_votes
from flowprep._records.reading import Options
from flowprep._records.rejects import RejectFile, write_rejects
from flowprep._records.result import (
    FileReport,
    IngestResult,
    explain_rejects,
    preview_file,
    report_file,
)
from flowprep._records.stations import StationTable, merge_stations
from flowprep._records.store import Kind, Records, read_part
from flowprep._records.survey import Survey, survey
from flowprep._records.tap_places import stations_in_taps
from flowprep._tables import content, tasks
from flowprep._tables.model import Content, Source
from flowprep._tables.sources import open_sources
from flowprep._workspace.manifest import Manifest
from flowprep._workspace.step import Step
from flowprep._workspace.workspace import Workspace

log = logging.getLogger("flowprep")

_WARN_SHARE = 0.05
_LISTED = 10  # files that each get a message of their own
_STATIONS = "records/stations"


@dataclass
class _Prepared:
    """All that is known before the rows are read."""

    records: Records  # as they will be, but for the new parts
    options: Options
    survey: Survey
    skipped: list[str]
    stations: pa.Table | None  # stored and new together
    has_new_stations: bool
    station_report: dict[str, Any] | None

    def result(self, files: list[FileReport], **more: Any) -> IngestResult:
        kind, zone = self.records.kind, self.records.timezone
        found = (self.skipped, self.survey.passed_over, self.station_report)
        return IngestResult(kind, zone, files, *found, **more)


@dataclass(frozen=True)
class Intake:
    inputs: Sequence[Any]
    stations: Any
    options: Options
    encoding: str | None
    max_duration_ms: int | None
    max_gap_ms: int | None
    replaces: bool

    def preview(self, workspace: Workspace) -> IngestResult:
        with TemporaryDirectory(prefix="flowprep-") as scratch:
            sources = open_sources(self.inputs, Path(scratch), encoding=self.encoding)
            prepared = self._prepare(sources, workspace.manifest, workspace.path)
            options = prepared.options
            for plan in prepared.survey.plans:
                if plan.votes.counts and not plan.votes.is_decided and not options.order:
                    plan.votes += count_votes(plan, options, tasks.plan(plan.source))
                plan.reading.order = plan.votes.settle(options.order, plan.source.name)
            files = [preview_file(plan, options) for plan in prepared.survey.plans]
        return prepared.result(files, dry_run=True)

    def store(self, step: Step, root: Path, workers: Workers) -> IngestResult:
        stored = Records.of(step.manifest)
        name = f"{(stored.revision if stored else 0) + 1:04}"
        folder = step.stage(f"records/{name}")
        (scratch := folder / "scratch").mkdir()
        workers.require_visible([scratch])

        def run(task: Callable[[Any], Any], entries: Sequence[Any]) -> list[Any]:
            workers.require_visible({entry.location.path for entry in entries})
            return workers.map(task, entries, label="Opening")

        sources = open_sources(self.inputs, scratch, encoding=self.encoding, run=run)
        prepared = self._prepare(sources, step.manifest, step.path)
        records, plans = prepared.records, prepared.survey.plans
        if not plans and records == stored and not prepared.has_new_stations:
            log.info("Nothing is added. To read files again with other flags, give --replace.")
            step.cancel()
            return prepared.result([], derived=records.derived_counts)
        if self.replaces and stored:
            _remove_records(step, stored)

        known = None if prepared.stations is None else prepared.stations["station_id"].to_pylist()
        target = Target(folder, f"records/{name}", scratch / "rejects", prepared.options, known)
        parts, tallies = load(plans, target, workers)
        files = [_report(plan, own) for plan, own in zip(plans, tallies, strict=True)]
        _check_losses(files)
        _enter_sources(step, f"rejects/{name}", plans, tallies, files, workers)
        shutil.rmtree(scratch)

        everything = [tally for own in tallies for tally in own]
        if centre := next((tally.centre for tally in everything if tally.centre), None):
            records.timezone = zone_at(*centre)
        if prepared.stations is not None:
            _report_unmatched(sum((tally.unmatched for tally in everything), Counter()), prepared)
        if prepared.has_new_stations:
            pq.write_table(prepared.stations, step.stage(_STATIONS) / "stations.parquet")
            records.stations = f"{_STATIONS}/stations.parquet"
        records.parts += parts
        if records.kind != "trips" or any("path_lon" in part.columns for part in records.parts):
            from flowprep._records.derive.run import derive

            derive(step, records, workers)
        records.revision += 1
        records.save(step.manifest)
        rejects = str(root / "rejects" / name) if any(file.rejected for file in files) else None
        return prepared.result(files, derived=records.derived_counts, rejects=rejects)

    def _prepare(
        self, sources: list[Source], manifest: Manifest, path_of: Callable[[str], Path]
    ) -> _Prepared:
        before = Records.of(manifest)
        stored = None if self.replaces else before
        known = {Content(s["probe"], s["hash"]): s["name"] for s in manifest["sources"] if stored}
        if isinstance(self.stations, str | Path) and len(sources) > 1:  # as when *.csv has it too
            own = os.path.realpath(self.stations)
            sources = [s for s in sources if os.path.realpath(s.location.path) != own] or sources
        fresh, repeats = content.drop_repeats(sources, known)
        _note_repeats(repeats)

        table = read_part(path_of(stored.stations)) if stored and stored.stations else None
        stations = None if table is None else StationTable.stored(table)
        if self.stations is not None:
            stations = StationTable.read(self.stations, self.options, self.encoding)
        # A file that is skipped now may have needed flags then, so only the new ones are surveyed.
        found = survey(fresh, self.options, stations, {s.layout.header for s, _ in repeats})
        records = stored or Records(_one_kind(found.plans, None), before.revision if before else 0)
        _one_kind(found.plans, records.kind)
        report, old_table = None, table
        if self.stations is not None and stations is not None:
            stations.choose_id(list(found.place_ids) or _stored_ids(records, path_of))
            new = stations.to_table()
            table = new if table is None else merge_stations(table, new)
            report = {"stations": len(new), "columns": stations.search.reading.columns}
        elif (beside := stations_in_taps(found.plans, self.options)) is not None:
            table = beside if table is None else merge_stations(beside, table)

        centre = found.centre
        if centre is None and stations is not None:
            centre = centre_of(stations.places.lon, stations.places.lat, stations.places.usable)
        zone = self.options.timezone or records.timezone or (zone_at(*centre) if centre else None)
        if records.timezone not in (None, zone):
            log.warning(f"The stored records' time zone was {records.timezone}, and is now {zone}.")
        records.timezone = zone
        if self.max_duration_ms:
            records.max_duration_seconds = self.max_duration_ms / 1000
        if self.max_gap_ms:
            records.max_gap_seconds = self.max_gap_ms / 1000
        longest = round(records.max_duration_seconds * 1000)
        options = replace(self.options, timezone=zone, max_duration_ms=longest)
        skipped, is_new = [source.name for source, _ in repeats], table != old_table
        return _Prepared(records, options, found, skipped, table, is_new, report)


def _one_kind(plans: list[FilePlan], stored: Kind | None) -> Kind:
    kind = stored or plans[0].reading.kind
    for plan in plans:
        if plan.reading.kind != kind:
            other = plans[0].source.name if plans[0].reading.kind == kind else "the workspace"
            raise FlowError(
                f"{plan.source.name} holds {plan.reading.kind}, and {other} holds {kind}. A "
                "workspace takes one kind of record: name another with -w."
            )
    return kind


def _stored_ids(records: Records, path_of: Callable[[str], Path]) -> list[str]:
    """Some of the place ids in the stored records, for a station table that comes after them."""
    for part in records.parts:
        if columns := read_part(path_of(part.path), ["start_id", "end_id", "station"]).columns:
            return [text for text in columns[0].cast(pa.string()).unique().to_pylist() if text]
    return []


def _note_repeats(repeats: list[tuple[Source, str]]) -> None:
    for source, twin in repeats[:_LISTED]:
        cause = (
            "it is already ingested"
            if twin == source.name
            else f"it has the same content as {twin}"
        )
        log.info(f"Skipped {source.name}: {cause}.")
    if len(repeats) > _LISTED:
        log.info(f"Skipped {len(repeats) - _LISTED:,} more files likewise.")


def _report(plan: FilePlan, tallies: list[Tally]) -> FileReport:
    rejected: Counter[str] = sum((tally.rejected for tally in tallies), Counter())
    return report_file(plan, sum(tally.rows_read for tally in tallies), rejected)


def _check_losses(files: list[FileReport]) -> None:
    if files and not any(file.rows_kept for file in files):
        others = and_more(len(files) - 1)
        columns = ", ".join(f"{role}={name}" for role, name in files[0].columns.items())
        raise FlowError(
            f"{files[0].name}{others}: no row is kept. Rejected: "
            f"{explain_rejects(IngestResult(None, None, files).rejected)}. The columns read were "
            f"{columns}. If one is wrong, name it with --col ROLE=NAME."
        )
    lossy = [file for file in files if file.rows_kept / (file.rows_read or 1) < 1 - _WARN_SHARE]
    for file in lossy[:_LISTED]:
        share = 1 - file.rows_kept / file.rows_read
        log.warning(
            f"{file.name}: {share:.1%} of the rows are rejected: {explain_rejects(file.rejected)}."
        )
    if len(lossy) > _LISTED:
        log.warning(f"Over {_WARN_SHARE:.0%} is rejected in {len(lossy) - _LISTED:,} more files.")


def _enter_sources(
    step: Step,
    rejects: str,
    plans: list[FilePlan],
    tallies: list[list[Tally]],
    files: list[FileReport],
    workers: Workers,
) -> None:
    """List the files in the manifest, and store their rejects under their true row numbers."""
    reject_files = []
    for number, (plan, own, file) in enumerate(zip(plans, tallies, files, strict=True)):
        source, name = plan.source, f"{number:05}.parquet"
        identity, offsets = content.tally(source, [tally.receipt for tally in own])
        if drafts := [(t.draft, offset) for t, offset in zip(own, offsets, strict=True) if t.draft]:
            reject_files.append(RejectFile(source.name, step.stage(rejects) / name, drafts))
        step.manifest["sources"].append(
            {
                "name": source.name,
                "path": source.folder and str(Path(source.folder, Path(source.name).name)),
                **identity._asdict(),
                "rows_read": file.rows_read,
                "rows_kept": file.rows_kept,
                "rejected": file.rejected,
                "columns": file.columns,
                "rejects": f"{rejects}/{name}" if drafts else None,
            }
        )
    workers.map(write_rejects, reject_files, label="Saving rejects")


def _report_unmatched(unmatched: Counter[str], prepared: _Prepared) -> None:
    common = dict(unmatched.most_common(100))
    report = {"unmatched": unmatched.total(), "unmatched_ids": common}
    prepared.station_report = (prepared.station_report or {}) | report
    if unmatched:
        ids = [f"{text[:40]!r} ({count:,})" for text, count in unmatched.most_common()]
        log.warning(
            f"{len(unmatched):,} id(s) are not in the station table: {listing(ids, 8)}. "
            "Their rows are kept, but have no coordinates from it."
        )


def _remove_records(step: Step, stored: Records) -> None:
    paths = [part.path for part in (*stored.parts, *stored.derived_trips, *stored.traces)]
    paths += filter(None, [stored.stations, *(s["rejects"] for s in step.manifest["sources"])])
    for folder in {str(PurePosixPath(path).parent) for path in paths}:
        step.remove(folder)
    step.manifest["sources"] = []
