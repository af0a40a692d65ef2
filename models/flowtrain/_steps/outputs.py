"""The files named with `-o`, checked before any work is done."""

from collections.abc import Sequence
from pathlib import Path

from flowprep import FlowError

Paths = str | Path | Sequence[str | Path] | None


def check_outputs(given: Paths, endings: Sequence[str], overwrite: bool) -> list[Path]:
    named = [given] if isinstance(given, str | Path) else given or []
    paths = list(dict.fromkeys(Path(path).expanduser() for path in named))
    for path in paths:
        if path.suffix.lower() not in endings:
            raise FlowError(f"{path}: give -o a name that ends in {', '.join(endings)}.")
        if path.exists() and not overwrite:
            raise FlowError(f"{path} exists. Pass --overwrite to replace it.")
    return paths
