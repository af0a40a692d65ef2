"""Which partitions a study compares."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flowprep import FlowError

_USUAL_GRIDS = ("8x8", "16x16", "32x32")
_RASTER = "32x32"  # over zones for a model that needs one, and the base units where there are none


@dataclass(frozen=True)
class Contender:
    label: str
    options: dict[str, Any] | None  # for `flowprep.partition`; None for a partition that exists
    optional: bool = False  # the study goes on if it cannot be built

    @property
    def may_read_zones(self) -> bool:
        return self.options is not None and "zones" in self.options


def plan_contenders(
    grids: Sequence[str],
    zones: dict[str, Any],
    regions: Sequence[int],
    alphas: Sequence[float],
    existing: Sequence[str],
    *,
    max_share: float | None,
    needs_raster: bool,
) -> list[Contender]:
    """`zones` holds the options of `flowprep.partition` that find the zones."""
    grids = [size.strip().lower() for size in grids]
    for size in grids:
        if not re.fullmatch(r"[1-9]\d*x[1-9]\d*", size):
            raise FlowError(f"--grid {size} is not a grid size. Give COLSxROWS, such as 50x25.")
    usual, zones_given = not (grids or regions or alphas or existing), zones["zones"] is not None
    contenders = [
        Contender(f"grid-{size}", {"scheme": "grid", "grid": size}, optional=usual)
        for size in dict.fromkeys(_USUAL_GRIDS if usual else grids)
    ]
    if usual or zones_given:
        raster = {"grid": _RASTER} if needs_raster else {}
        contenders.append(
            Contender("zones", {"scheme": "taz", **zones, **raster}, optional=not zones_given)
        )
    limits: dict[str, dict[str, float]] = {"": {}} if usual else {}
    limits |= {f"-{number}": {"regions": number} for number in regions}
    limits |= {f"-alpha-{alpha:g}": {"alpha": alpha} for alpha in alphas}
    merged = {"scheme": "self-organized", "max_share": max_share, **zones}
    if needs_raster or not zones_given:
        merged["grid"] = _RASTER
    contenders += [
        Contender(f"self-organized{end}", merged | limit) for end, limit in limits.items()
    ]
    for name in dict.fromkeys(existing):
        if any(name == contender.label for contender in contenders):
            raise FlowError(
                f"--partition {name} has the name of one that the study builds. Leave one of them "
                "out, or build yours again under another --name."
            )
        contenders.append(Contender(name, None))
    if len(contenders) < 2:
        raise FlowError(
            "A study compares at least two partitions. Repeat --grid, --regions, --alpha or "
            "--partition, or leave them all out for the usual set."
        )
    return contenders
