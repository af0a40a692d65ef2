"""The ways to divide a city into regions. A new scheme is one file and one line in `SCHEMES`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from flowprep._regions.projection import Bounds
from flowprep._regions.regions import Regions


@dataclass(frozen=True)
class SchemeOptions:
    """The flags that shape regions, parsed. One that was not given is None."""

    grid: tuple[int, int] | None = None  # columns, rows
    cell: float | None = None  # metres
    bbox: Bounds | None = None
    zones: Any = None  # a path or a GeoDataFrame
    zone_id: str | None = None
    zones_crs: str | None = None
    roads: Any = None  # a path or a GeoDataFrame
    road_class: str | None = None  # classes to keep, with commas between
    road_column: str | None = None
    snap: float | None = None  # metres
    resolution: int | None = None
    alpha: float | None = None
    regions: int | None = None
    max_share: float | None = None
    learn_until: datetime | None = None


@dataclass(frozen=True)
class Division:
    """What a scheme returns. Counting, and any raster over the regions, follow from it."""

    regions: Regions
    learned_until: datetime | None = None
    details: Mapping[str, Any] = field(default_factory=dict)  # plain JSON, shown in the summary


@dataclass(frozen=True)
class Scheme:
    """`divide` names a function `(options: SchemeOptions, survey: Survey) -> Division`.

    It is named, not imported, so that no scheme waits for another's libraries to load.
    """

    divide: str
    options: tuple[str, ...] = ()  # those it takes besides grid, cell and bbox


_ZONES = ("zones", "zone_id", "zones_crs")

SCHEMES = {
    "grid": Scheme("flowprep._flows.scheme_grid:divide"),
    "taz": Scheme("flowprep._flows.scheme_taz:divide", _ZONES),
    "self-organized": Scheme(
        "flowprep._flows.scheme_self_organized:divide",
        (*_ZONES, "alpha", "regions", "max_share", "learn_until"),
    ),
    "hex": Scheme("flowprep._flows.scheme_hex:divide", ("resolution",)),
    "stations": Scheme("flowprep._flows.scheme_stations:divide", ("snap",)),
    "segments": Scheme(
        "flowprep._flows.scheme_segments:divide",
        ("roads", "road_class", "road_column", "snap", "zone_id", "zones_crs"),
    ),
}
