"""What `fit` was asked for. It is kept beside the checkpoint, so that `--resume` needs no flags."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import count
from pathlib import Path
from typing import Any

from flowprep import FlowError, Workspace
from flowtrain._runs.run import as_stored, read_json, write_json

log = logging.getLogger("flowtrain")

REQUEST = "request.json"
_SCRATCH_PREFIX = "run-"


@dataclass(frozen=True)
class Request:
    model: str
    partition: str
    preset: str = "compact"
    horizon: int = 1
    seed: int = 0
    test: str | None = None
    val: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # only those that the user gave
    data: str | None = None  # identifies the training data and the network, once they are known

    def save(self, folder: Path) -> None:
        draft = folder / f"{REQUEST}.draft"
        write_json(draft, asdict(self))
        draft.replace(folder / REQUEST)

    @classmethod
    def load(cls, folder: Path) -> Request:
        stored = read_json(folder / REQUEST)
        return cls(**{key.name: stored[key.name] for key in fields(cls)})

    def resumed(self, name: str, given: dict[str, Any], settings: dict[str, Any]) -> Request:
        """The same request with further settings. The other flags, if repeated, must agree."""
        for key, value in as_stored(given).items():
            # The periods are checked with the data, as 7d and 1w are the same.
            if key not in ("test", "val") and value != getattr(self, key):
                raise FlowError(
                    f"Run {name} was started with --{key} {getattr(self, key)}, not {value}. "
                    f"Leave out --{key} to resume it, or --resume to start a new run."
                )
        return replace(self, **given, settings=self.settings | settings)


def scratch_name(run: str) -> str:
    return _SCRATCH_PREFIX + run


def fresh_name(workspace: Workspace, model: str) -> str:
    """The model's name, numbered if a run, finished or not, has it."""
    unfinished = _unfinished(workspace)
    if unfinished:
        log.info("Unfinished: %s. `--resume --name NAME` goes on with one.", ", ".join(unfinished))
    taken = {name.casefold() for name in (*workspace.manifest["runs"], *unfinished)}
    names = (model if number == 1 else f"{model}-{number}" for number in count(1))
    return next(name for name in names if name.casefold() not in taken)


def find_resumable(
    workspace: Workspace, name: str | None, model: str | None
) -> tuple[str, Path] | None:
    """The named run, else the latest that was interrupted, else the current one."""
    newest_first = [*workspace.manifest["runs"]][::-1]
    finished = sorted(newest_first, key=lambda run: run != workspace.manifest["current"]["run"])
    candidates = [*_unfinished(workspace).items()]
    candidates += [(run, workspace.path(f"runs/{run}")) for run in finished]
    for run, folder in candidates:
        if not (folder / REQUEST).exists():
            continue
        if run == name or (name is None and model in (None, Request.load(folder).model)):
            return run, folder
    log.info("There is nothing to resume, so training starts from the beginning.")
    return None


def _unfinished(workspace: Workspace) -> dict[str, Path]:
    """Newest first."""
    folders = [path for path in workspace.root.glob(".unfinished/*") if (path / REQUEST).exists()]
    folders.sort(key=lambda path: path.stat().st_mtime, reverse=True)
    return {path.name.removeprefix(_SCRATCH_PREFIX): path for path in folders}
