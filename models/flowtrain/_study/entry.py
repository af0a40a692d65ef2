"""A study's entry in the workspace, by which the same command finds it again."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import flowprep
from flowprep import FlowError, Workspace
from flowtrain._runs.unfinished import unfinished_runs

WAIT_SECONDS = 60  # for another writer


class Entry:
    """The study that was started with this recipe on these inputs, or a new one."""

    def __init__(
        self, workspace: Workspace, name: str | None, recipe: Any, *, usual_zones: bool
    ) -> None:
        """With `usual_zones` it also depends on the zones used last, if there are any."""
        self._workspace, self._usual_zones = workspace, usual_zones
        manifest = workspace.manifest
        context = {key: _digest(workspace.path(f"context/{key}")) for key in manifest["context"]}
        inputs = [(manifest["records"] or {}).get("revision"), manifest["context"], context]
        text = json.dumps([recipe, inputs], sort_keys=True, default=_identify)
        self._key = hashlib.sha256(text.encode()).hexdigest()[:16]
        self._zones = self._zones_now()
        if name is None:
            names = ("study" if number == 1 else f"study-{number}" for number in count(1))
            name = next(filter(self._is_ours, names))
        elif not self._is_ours(Workspace.check_name(name)):
            raise FlowError(
                f"The name {name} is taken, by a study with other flags or inputs or by runs or "
                "partitions. Give another --name."
            )
        self.name = name

    def record(self) -> None:
        """Claim the name. The zones are added at the end, as building may find the first ones."""
        with self._workspace.step(wait=WAIT_SECONDS) as step:
            step.manifest.setdefault("studies", {}).setdefault(self.name, {"key": self._key})

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keep the current partition and run. A mistake before any training leaves no study."""
        current = dict(self._workspace.manifest["current"])
        try:
            yield
        except BaseException as error:
            self._close(current, failed=isinstance(error, FlowError))
            raise
        self._close(current, failed=False)

    def _close(self, current: dict[str, str | None], *, failed: bool) -> None:
        now = Workspace.open(self._workspace.root)
        if self.name not in now.manifest.get("studies", {}):
            return
        undo = failed and not _parts(self.name, [*now.manifest["runs"], *unfinished_runs(now)])
        for partition in _parts(self.name, now.manifest["partitions"]) if undo else ():
            flowprep.remove_partition(now.root, name=partition)
        with self._workspace.step(wait=WAIT_SECONDS) as step:
            manifest = step.manifest
            manifest["studies"][self.name]["zones"] = self._zones_now()
            if undo:
                del manifest["studies"][self.name]
            manifest["current"] |= {
                kind: name for kind, name in current.items() if name in manifest[f"{kind}s"]
            }

    def _is_ours(self, name: str) -> bool:
        manifest = self._workspace.manifest
        if entry := manifest.get("studies", {}).get(name):
            return (entry["key"], entry.get("zones", self._zones)) == (self._key, self._zones)
        return not _parts(name, [*manifest["partitions"], *manifest["runs"]])

    def _zones_now(self) -> str | None:
        used = self._usual_zones and self._workspace.manifest.get("zones")
        return _digest(self._workspace.path("zones")) if used else None


def _parts(study: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(f"{study}.")]


def _digest(path: Path) -> str:
    """Of a file, or of the files in a folder."""
    digest = hashlib.sha256()
    for file in [path] if path.is_file() else sorted(filter(Path.is_file, path.rglob("*"))):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _identify(value: Any) -> str:
    """Zones by their content, so that a study is not resumed on a changed file."""
    if isinstance(value, Path) and value.exists():
        return _digest(value)
    return str(value.to_csv() if hasattr(value, "to_csv") else value)
