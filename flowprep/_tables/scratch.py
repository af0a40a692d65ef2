"""Files that are unpacked, downloaded or converted before they can be read."""

from pathlib import Path
from uuid import uuid4


def scratch_file(scratch: Path) -> Path:
    """A new file's path. It owes nothing to any name that came with the data."""
    scratch.mkdir(parents=True, exist_ok=True)
    return scratch / uuid4().hex
