"""Which partitions a study builds, and its name in the workspace."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from flowprep import FlowError, Workspace

_USUAL_GRIDS = ("8x8", "16x16", "32x32")
_RASTER = "32x32"  # over zones for a model that needs one, and the base units where there are none


@dataclass(frozen=True)
class Contender:
    label: str
    options: dict[str, Any] | None  # for `flowprep.partition`; None for a partition that exists


def plan_contenders(
    grids: Sequence[str],
    zones: dict[str, Any] | None,
    regions: Sequence[int],
    alphas: Sequence[float],
    existing: Sequence[str],
    *,
    zones_given: bool,
    needs_raster: bool,
) -> list[Contender]:
    """`zones` holds the options that find the zones, or is None if there are none."""
    usual = not (grids or regions or alphas or existing)
    raster = {"grid": _RASTER} if needs_raster or zones is None else {}
    contenders = [
        Contender(f"grid-{size}", {"scheme": "grid", "grid": size})
        for size in (_USUAL_GRIDS if usual else grids)
    ]
    if zones is not None and (usual or zones_given):
        contenders.append(Contender("zones", {"scheme": "taz", **zones, **raster}))
    limits: dict[str, dict[str, float]] = {"": {}} if usual else {}
    limits |= {f"-{number}": {"regions": number} for number in regions}
    limits |= {f"-alpha-{alpha:g}": {"alpha": alpha} for alpha in alphas}
    merged = {"scheme": "self-organized", **(zones or {}), **raster}
    contenders += [
        Contender(f"self-organized{end}", merged | limit) for end, limit in limits.items()
    ]
    contenders += [Contender(name, None) for name in existing]
    for size in grids:
        if not re.fullmatch(r"[1-9]\d*x[1-9]\d*", size):
            raise FlowError(f"--grid {size} is not a grid size. Give COLSxROWS, such as 50x25.")
    contenders = list({contender.label: contender for contender in contenders}.values())
    if len(contenders) < 2:
        raise FlowError(
            "A study compares at least two partitions. Repeat --grid, --regions, --alpha or "
            "--partition, or leave them all out for the usual set."
        )
    return contenders


def find_name(workspace: Workspace, name: str | None, recipe: Any) -> tuple[str, str]:
    """The study that was started with this recipe and these records, or a new one; and its key."""
    revision = (workspace.manifest["records"] or {}).get("revision")
    text = json.dumps([recipe, revision], sort_keys=True, default=_identify)
    key = hashlib.sha256(text.encode()).hexdigest()[:16]
    studies = workspace.manifest.get("studies", {})
    if name is None:
        names = ("study" if number == 1 else f"study-{number}" for number in count(1))
        name = next(free for free in names if studies.get(free, {"key": key})["key"] == key)
    if studies.get(Workspace.check_name(name), {"key": key})["key"] != key:
        raise FlowError(
            f"Study {name} was started with other flags or records. Repeat its flags to resume it, "
            "or give another --name."
        )
    return name, key


def _identify(value: Any) -> str:
    """Zones by their content, so that a study is not resumed on a changed file."""
    if isinstance(value, Path) and value.is_file():
        return hashlib.sha256(value.read_bytes()).hexdigest()
    return str(value.to_csv() if hasattr(value, "to_csv") else value)
