"""Reads files through flowprep._tables as ingest does, into plain lists."""

import io
import tarfile
import zipfile
from dataclasses import dataclass, field

import numpy as np

from flowprep._tables.content import identify
from flowprep._tables.sources import open_sources
from flowprep._tables.tasks import BLOCK_SIZE, Scan, plan

HEADER = ["id", "start", "lon", "station"]
STATIONS = ["Gare de l'Est", "Zócalo", "Main St", "Münchner Straße"]


def trips(count=40, stations=STATIONS):
    return [
        [
            f"{n:03}",
            f"2024-05-01 08:{n % 60:02}:00",
            f"{2.25 + n / 64}",
            stations[n % len(stations)],
        ]
        for n in range(count)
    ]


def as_text(rows, delimiter=",", ending="\n", header=HEADER):
    return "".join(delimiter.join(row) + ending for row in ([header] if header else []) + rows)


def as_zip(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def as_tar(members, compression=""):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=f"w:{compression}") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


@dataclass
class Read:
    rows: list = field(default_factory=list)
    numbers: list = field(default_factory=list)
    texts: list = field(default_factory=list)
    malformed: list = field(default_factory=list)  # (row, reason, text)
    content: tuple = None


def scan_source(source, block_size=BLOCK_SIZE, wanted=None):
    wanted = wanted or dict.fromkeys(range(source.dialect.width))
    scans = [Scan(task, wanted) for task in plan(source, block_size)]
    batches = [list(scan) for scan in scans]
    content, offsets = identify(source, [scan.receipt for scan in scans])
    read = Read(content=content)
    for offset, of_task in zip(offsets, batches, strict=True):
        for batch in of_task:
            everything = np.arange(batch.num_rows)
            columns = [batch.columns[position].to_pylist() for position in wanted]
            read.rows += map(list, zip(*columns, strict=True))
            read.numbers += (batch.row_numbers(everything) + offset).tolist()
            read.texts += batch.original_text(everything).to_pylist()
            for row in batch.malformed.to_pylist():
                read.malformed.append((row["row"] + offset, row["reason"], row["text"]))
    return read


class Files:
    """Writes files into a folder, and opens them."""

    def __init__(self, folder):
        self.folder = folder
        self.scratch = folder / ".scratch"

    def write(self, data, name="trips.csv"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    def open(self, *inputs, **options):
        return open_sources(inputs, self.scratch, **options)

    def source(self, data, name="trips.csv", **options):
        (source,) = self.open(self.write(data, name), **options)
        return source

    def read(self, data, name="trips.csv", block_size=BLOCK_SIZE, wanted=None, **options):
        return scan_source(self.source(data, name, **options), block_size, wanted)
