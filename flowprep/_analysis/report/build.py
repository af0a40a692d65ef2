"""`flowprep report`: one HTML file that opens offline."""

import logging
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from flowprep._analysis import mapping
from flowprep._analysis.report.packing import Json, Steps, duration
from flowprep._analysis.report.quality import quality_section
from flowprep._analysis.report.sections import (
    clusters_section,
    flows_section,
    forecast_section,
    regions_with_flow,
)
from flowprep._base.errors import FlowError
from flowprep._base.outputs import replacing
from flowprep._exchange.forecasts import Forecast, open_forecast
from flowprep._exchange.layout import Layout, warn_if_stale
from flowprep._exchange.slots import choose_slots, finished, period_name
from flowprep._flows.partition import Partition, open_partition
from flowprep._workspace.workspace import Workspace

log = logging.getLogger("flowprep")

MAX_BYTES = 15_000_000
MAX_MAPPED = 50_000  # regions or cells
# Steps times regions. These hold 981 zones over a month, and a 50x25 raster over ten days.
_FLOW_BUDGET = 1_500_000
_FORECAST_BUDGET = 600_000
_SCRIPTS = ("data.js", "scales.js", "map.js", "widgets.js", "flows.js", "forecast.js", "main.js")


@dataclass(frozen=True)
class Report:
    """The file written. `step_minutes` exceeds `slot_minutes` where slots were summed."""

    output: Path
    bytes: int
    partition: str
    run: str | None
    slot_minutes: int
    step_minutes: int

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return vars(self) | {"output": str(self.output)}


def report(
    output: str | Path | None = None,
    *,
    workspace: str | Path | None = None,
    partition: str | None = None,
    run: str | None = None,
    from_: str | date | None = None,
    to: str | date | None = None,
    title: str | None = None,
    overwrite: bool = False,
) -> Report:
    """Write a page to explore a partition's flows, its forecast and the quality of its data.

    Args:
        output: The .html file. By default `report.html` in the workspace.
        workspace: The workspace folder.
        partition: The partition, if not the run's own or the current one.
        run: The run to show. By default the partition's current or latest one, if it has any.
        from_: The start of the period of the flows, included.
        to: Its end, not included.
        title: The page's heading.
        overwrite: Whether an existing `output` may be replaced.
    """
    opened = Workspace.open(workspace)
    path = opened.root / "report.html" if output is None else Path(output).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise FlowError(f"{path.name}: a report is a web page. Give -o a name that ends in .html.")
    if run is not None:
        forecast: Forecast | None = open_forecast(opened, run=run, partition=partition)
    else:
        forecast = _latest_forecast(open_partition(opened, partition))
    flows = forecast.layout.partition if forecast else open_partition(opened, partition)
    warn_if_stale(flows)
    layout = Layout.of(flows, "regions")
    slots = choose_slots(flows, range(len(flows.times)), from_, to)
    analysed, period = (
        (forecast.layout, finished(flows, forecast.slots)) if forecast else (layout, slots)
    )
    for mapped in (layout, analysed):
        if len(mapped.covered) > MAX_MAPPED:
            raise FlowError(
                f"Partition {flows.name} has {len(mapped.covered):,} {mapped.noun}s, and a report "
                f"maps up to {MAX_MAPPED:,}. Use a coarser partition, or `flowprep export`."
            )

    with replacing(path, overwrite or output is None) as draft:
        clusters = clusters_section(analysed, period, forecast)
        used = regions_with_flow(layout, slots)
        for halvings in range(6):  # large or noisy counts pack less well than most
            steps = Steps.within(_FLOW_BUDGET >> halvings, layout, used, slots)
            data = {"flows": flows_section(steps), "forecast": None, "clusters": clusters}
            if forecast is not None:
                test = Steps.within(
                    _FORECAST_BUDGET >> halvings, analysed, analysed.covered, period
                )
                data["forecast"] = forecast_section(forecast, test)
            size = draft.write_bytes(_render(data, layout, slots, title).encode())
            if size <= MAX_BYTES:
                break
    if steps.size > 1:
        log.info(
            f"To keep the file small, flows are summed per {duration(steps.minutes)}. For every "
            "slot, choose a shorter period with --from and --to."
        )
    shown = forecast.run if forecast else None
    return Report(path, size, flows.name, shown, flows.slot_minutes, steps.minutes)


def _latest_forecast(partition: Partition) -> Forecast | None:
    manifest = partition.workspace.manifest
    runs = [name for name, run in manifest["runs"].items() if run["partition"] == partition.name]
    if not runs:
        return None
    name = manifest["current"]["run"] if manifest["current"]["run"] in runs else runs[-1]
    try:
        return open_forecast(partition.workspace, run=name, partition=partition.name)
    except FlowError as error:
        log.warning(f"Run {name} is left out of the report. {error}")
        return None


def _render(data: Json, layout: Layout, slots: range, title: str | None) -> str:
    partition, assets = layout.partition, files(__package__) / "assets"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["count"] = lambda value: f"{value:,.0f}"
    template = environment.from_string((assets / "page.html").read_text("utf-8"))
    return template.render(
        data=data | {"channels": partition.channels, "unit": layout.counted},
        title=title or f"Flows by {layout.noun}",
        partition=partition,
        period=period_name(partition, slots),
        slots=len(slots),
        slot=duration(partition.slot_minutes),
        tiled=not mapping.can_map(layout),
        quality=quality_section(partition, slots),
        version=version("flowprep"),
        style=(assets / "style.css").read_text("utf-8"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS),
    )
