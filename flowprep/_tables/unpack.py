"""Finding the tables in one file, through any archives and compression.

Compressed text and the members of a zip are read where they are. What needs seeking, or could be
reached only by unpacking everything before it, is copied to a scratch folder once, under a number.
"""

from __future__ import annotations

import re
import tarfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import IO, Self, cast
from uuid import uuid4

from flowprep._base.errors import FlowError
from flowprep._base.workers import checkpoint
from flowprep._tables import limits
from flowprep._tables.content import probe_of, stem_of
from flowprep._tables.errors import EmptyFileError, NotATableError, damaged
from flowprep._tables.model import Layout, Location, Source
from flowprep._tables.streams import (
    Stream,
    codec_of,
    open_file,
    open_member,
    open_stream,
    open_zip,
    read_head,
)
from flowprep._tables.text import HEAD_BYTES, text_layout

_STRAY = re.compile(
    r"(?ix) (^|/) (__MACOSX/ | \.[^./] | \.\.[^/] | ~\$ | _(SUCCESS|(common_)?metadata)$)"
    r"| (^|/) (read_?me|licen[cs]e|copying|changelog|notice)(?![a-z]) [^/]* $"
    r"| (^|/) (thumbs\.db|desktop\.ini) $"
    r"| \.(md|rst|rtf|pdf|docx?|pptx?|html?|xml|png|jpe?g|gif|svg|tiff?|py|r|sh|ipynb|ya?ml|toml"
    r"|shp|shx|dbf|prj|cpg|sbn|sbx|qix|qmd|gpkg|geojson|kml|kmz|npy|npz|h5|crc|md5|sha\d+) $"
)
_TABLE = re.compile(r"(?i)\.(csv|tsv|parquet|jsonl|ndjson|xlsx|zip|tar|tgz|gz|bz2|xz|zst|7z|rar)$")
_STREAMED_MEMBERS = 64  # of a zip; with more, reading its directory for each costs too much


def is_stray(path: str) -> bool:
    """Whether a path within a folder or an archive is, by its name, no table."""
    return _STRAY.search(path) is not None


@dataclass(frozen=True)
class Entry:
    """A file that may hold tables."""

    name: str
    location: Location
    size: int
    named: bool
    folder: str | None = None
    depth: int = 0  # archives and compressions around it


@dataclass
class Found:
    """The tables in a file, and the names of what was passed over."""

    sources: list[Source] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)


class Unpacker:
    """Opens one file that the user gave, and everything in it."""

    def __init__(self, entry: Entry, scratch: Path, encoding: str | None) -> None:
        self._outer = entry
        self._scratch = scratch
        self._encoding = encoding
        self._found = Found()
        self._unpacked_bytes = 0
        self._members = 0

    def run(self) -> Found:
        """Find the tables."""
        self._visit(self._outer)
        return self._found

    def _visit(self, entry: Entry) -> None:
        try:
            self._open(entry)
        except NotATableError as error:
            # What is named like a table and holds something else is a failed download.
            is_suspect = _TABLE.search(entry.name) and not isinstance(error, EmptyFileError)
            if entry.named or is_suspect:
                raise
            self._found.passed_over.append(entry.name)

    def _open(self, entry: Entry) -> None:
        limits.check_nesting(entry.name, entry.depth)
        head = read_head(entry.name, entry.location, HEAD_BYTES)
        if codec := codec_of(head):
            location = replace(entry.location, codecs=(*entry.location.codecs, codec))
            self._open(replace(entry, location=location, depth=entry.depth + 1))
        elif head[257:262] == b"ustar" and b"\0" in head[:263]:
            self._open_tar(entry)
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            self._open_zip(self._seekable(entry))
        elif head.startswith(b"PAR1"):
            from flowprep._tables.parquet import parquet_layout

            entry = self._seekable(entry)
            self._add(entry, parquet_layout(entry.name, entry.location.path), head)
        elif head.startswith((b"7z\xbc\xaf", b"Rar!\x1a")):
            raise FlowError(f"{entry.name} is a 7z or RAR archive. Unpack it first.")
        else:
            layout = text_layout(entry.name, entry.location, entry.size, head, self._encoding)
            self._add(entry, layout, head)

    def _add(self, entry: Entry, layout: Layout, head: bytes) -> None:
        name, size = entry.name, max(entry.size, 1)
        source = Source(
            name,
            stem_of(name),
            entry.named,
            entry.folder,
            size,
            entry.location,
            layout,
            probe_of(head),
        )
        self._found.sources.append(source)

    def _open_zip(self, entry: Entry) -> None:
        with open_file(entry.name, entry.location.path) as file:
            archive = open_zip(entry.name, file)
            members = archive.infolist()
            self._spend(sum(member.file_size for member in members))
            inner = []
            for number, member in sorted(enumerate(members), key=lambda pair: pair[1].filename):
                if member.is_dir() or not (name := self._admit(entry, member.filename)):
                    continue
                location, size = Location(entry.location.path, number), member.compress_size
                if len(members) > _STREAMED_MEMBERS:
                    with open_member(name, archive, number) as packed:
                        location, size = self._copy(Stream(name, packed, packed).read, paid=True)
                inner.append(Entry(name, location, size, False, entry.folder, entry.depth + 1))
        self._visit_members(inner)

    def _open_tar(self, entry: Entry) -> None:
        inner = []
        with open_stream(entry.name, entry.location) as stream:
            try:
                with tarfile.open(
                    fileobj=cast(IO[bytes], stream), mode="r|", bufsize=1 << 16, tarinfo=_TarHeader
                ) as archive:
                    for member in archive:
                        if member.isdir() or not (name := self._admit(entry, member.name)):
                            continue
                        if not member.isfile() or not (packed := archive.extractfile(member)):
                            self._found.passed_over.append(name)
                            continue
                        location, size = self._copy(packed.read)
                        inner.append(
                            Entry(name, location, size, False, entry.folder, entry.depth + 1)
                        )
            except tarfile.TarError as error:
                raise damaged(entry.name, error) from None
            while rest := stream.read(limits.MB):  # the checksum comes last
                if rest.strip(b"\0"):
                    raise damaged(entry.name, "data follows the end of the archive")
        self._visit_members(sorted(inner, key=lambda member: member.name))

    def _visit_members(self, members: list[Entry]) -> None:
        for member in members:
            checkpoint()
            self._visit(member)

    def _admit(self, archive: Entry, path: str) -> str | None:
        """A member's full name, or None if it is passed over."""
        self._members += 1
        if self._members > limits.MEMBERS:
            raise FlowError(
                f"{self._outer.name} has over {limits.MEMBERS:,} members, which is the limit. "
                "Unpack it, and give the folder."
            )
        path = str(PurePosixPath(path.replace("\\", "/"))).lstrip("/")
        name = f"{archive.name}/{printable(path)}"
        if is_stray(path):
            self._found.passed_over.append(name)
            return None
        return name

    def _seekable(self, entry: Entry) -> Entry:
        if entry.location.is_plain:
            return entry
        with open_stream(entry.name, entry.location) as stream:
            location, size = self._copy(stream.read)
        return replace(entry, location=location, size=size)

    def _copy(self, read: Callable[[int], bytes], *, paid: bool = False) -> tuple[Location, int]:
        path = scratch_file(self._scratch)
        with path.open("wb") as file:
            while data := read(limits.MB):
                self._spend(0 if paid else len(data))
                file.write(data)
                checkpoint()
            return Location(str(path)), file.tell()

    def _spend(self, size: int) -> None:
        self._unpacked_bytes += size
        limits.check_expansion(self._outer.name, self._outer.size, self._unpacked_bytes)


def scratch_file(scratch: Path) -> Path:
    """A new file's path. It owes nothing to any name that came with the data."""
    scratch.mkdir(parents=True, exist_ok=True)
    return scratch / uuid4().hex


def printable(name: str) -> str:
    """A file's name without control characters, and without bytes that are not text."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", name)


class _TarHeader(tarfile.TarInfo):
    """Fails on a broken or missing header, which `tarfile` would take for the archive's end."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError(str(error)) from None
