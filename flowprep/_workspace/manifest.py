"""`workspace.json`: the one file that says what a workspace holds."""

import json
import os
from pathlib import Path
from typing import Any

from flowprep._base.errors import FlowError

MANIFEST_FILE = "workspace.json"
FORMAT_VERSION = 1

Manifest = dict[str, Any]


def empty_manifest() -> Manifest:
    return {
        "format_version": FORMAT_VERSION,
        "sources": [],
        "records": None,
        "context": {},
        "partitions": {},
        "runs": {},
        "current": {"partition": None, "run": None},
        "last_step": None,
    }


def read_manifest(root: Path) -> Manifest | None:
    """The manifest of the workspace at `root`, or None if there is none yet."""
    path = root / MANIFEST_FILE
    try:
        manifest: Manifest = json.loads(path.read_text(encoding="utf-8"))
        version = int(manifest["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError):
        raise FlowError(
            f"{path} is damaged, or is not flowprep's. Restore it, or name another folder with -w."
        ) from None
    if version > FORMAT_VERSION:
        raise FlowError(
            f"{path} has format version {version}, and this flowprep reads up to version "
            f"{FORMAT_VERSION}. Upgrade flowprep."
        )
    return empty_manifest() | manifest


def write_manifest(root: Path, manifest: Manifest, via: Path) -> None:
    """Replace the manifest in one move, from a draft written at `via`."""
    with via.open("w", encoding="utf-8") as file:
        json.dump(manifest, file, separators=(",", ":"), allow_nan=False)
        file.flush()
        os.fsync(file.fileno())
    via.replace(root / MANIFEST_FILE)
