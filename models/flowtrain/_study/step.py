"""Build the partitions, fit each, and tabulate. Whatever an earlier attempt finished is kept."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import flowprep
from flowprep import FlowError, Partition, Workspace
from flowtrain._data.slots import slot_times, trusted_slots
from flowtrain._data.split import Split, choose_split
from flowtrain._networks.contract import Clock, Network
from flowtrain._networks.table import DEFAULT_MODEL, find_network
from flowtrain._plots.study import plot_study
from flowtrain._runs.request import scratch_name
from flowtrain._runs.run import describe_layout, open_run
from flowtrain._steps.fit import fit
from flowtrain._steps.outputs import Paths, check_outputs
from flowtrain._steps.result import ENDINGS, Result, write_rows
from flowtrain._study.plan import Contender, find_name, plan_contenders
from flowtrain._study.scoring import Common
from flowtrain._training.settings import find_preset, read_changes

log = logging.getLogger("flowtrain")


def study(
    workspace: str | Path | None = None,
    *,
    grid: Sequence[str] = (),
    zones: Any = None,
    zone_id: str | None = None,
    zones_crs: str | None = None,
    regions: Sequence[int] = (),
    alpha: Sequence[float] = (),
    partition: Sequence[str] = (),
    common: str = "20x20",
    bbox: str | Sequence[float] | None = None,
    slot: str | timedelta | None = None,
    from_: str | date | None = None,
    to: str | date | None = None,
    flow: str | None = None,
    model: str | type[Network] | None = None,
    preset: str | None = None,
    settings: Mapping[str, Any] | None = None,
    test: str | timedelta | None = None,
    val: str | timedelta | None = None,
    epochs: int | None = None,
    time_limit: str | timedelta | None = None,
    seed: int | None = None,
    device: str | None = None,
    name: str | None = None,
    output: Paths = None,
    overwrite: bool = False,
) -> Result:
    """Fit one model on several partitions, and score them all on common regions.

    The arguments are the flags of `flowtrain study`. Called again with the same ones, it resumes.
    """
    outputs = check_outputs(output, ENDINGS, overwrite)
    opened = Workspace.open(workspace)
    root = opened.root
    existing = [flowprep.open_partition(root, other) for other in _listed(partition)]
    zone_options = {"zones": Path(zones) if isinstance(zones, str) else zones}
    zone_options |= {"zone_id": zone_id, "zones_crs": zones_crs}
    has_zones = zones is not None or common == "zones" or opened.manifest.get("zones")
    contenders = plan_contenders(
        _listed(grid),
        zone_options if has_zones else None,
        _listed(regions),
        _listed(alpha),
        [other.name for other in existing],
        zones_given=zones is not None,
        needs_raster=_needs_raster(model or DEFAULT_MODEL, preset, settings),
    )
    period: dict[str, Any] = {"slot": slot, "from_": from_, "to": to, "flow": flow}
    if existing:
        period = _period_of(existing[0]) | {k: v for k, v in period.items() if v is not None}
    training: dict[str, Any] = {"model": model, "preset": preset, "settings": settings}
    training |= {"test": test, "val": val, "epochs": epochs, "time_limit": time_limit, "seed": seed}
    base: dict[str, Any] = {"scheme": "taz", **zone_options}
    if common != "zones":
        base = {"scheme": "grid", "grid": common, "bbox": bbox}
    recipe = [[vars(contender) for contender in contenders], base, bbox, period, training]
    name, key = find_name(opened, name, [recipe, [describe_layout(other) for other in existing]])

    with _keeping_current(opened):
        if name not in opened.manifest.get("studies", {}):
            # Recorded only now, so that a mistake in the flags leaves no trace.
            _build_common(root, f"{name}.common", base | period)
            with opened.step() as step:
                step.manifest.setdefault("studies", {})[name] = {"key": key}
        ground = _build(root, f"{name}.common", base | period)
        split = _split(ground, test, val)
        shared = _period_of(ground) | {"bbox": ground.grid.bounds if ground.grid else bbox}
        built = [_contender(root, name, each, shared, ground, split) for each in contenders]
        for data in built:
            _check_alike(data, ground, _split(data, test, val), split)
        scorer, rows = Common(ground, split), []
        for number, (contender, data) in enumerate(zip(contenders, built, strict=True), 1):
            run = f"{name}.{contender.label}"
            if run not in opened.manifest["runs"]:
                log.info("Fitting %s (%d of %d).", contender.label, number, len(contenders))
                resume = any(path.name == scratch_name(run) for path in opened.scratches())
                fit(root, partition=data.name, name=run, resume=resume, device=device, **training)
            rows.append(scorer.row(contender.label, open_run(root, run)))

    rows.sort(key=lambda row: row["common_validation_rmse"])  # a choice is made on validation
    about = "the zones" if common == "zones" else f"a {common} grid"
    plot = partial(plot_study, rows, about)
    files = ("study.csv", "study.png")
    with opened.step(wait=60) as step:
        for file in files:
            write_rows(rows, plot, step.stage(f"studies/{name}") / file, overwrite=False)
    for path in outputs:
        write_rows(rows, plot, path, overwrite)
    summary = {
        "study": name,
        "model": open_run(root, rows[0]["run"])._config["model"],
        "common": {
            "partition": ground.name,
            "regions": len(ground.regions),
            "historical_average_rmse": scorer.average_rmse,
        },
        "test_start": str(ground.times[split.test]),
        "rows": rows,
        "outputs": [*(str(opened.path(f"studies/{name}/{f}")) for f in files), *map(str, outputs)],
    }
    return Result(summary, rows)


def _listed(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | int | float) else list(values)


def _needs_raster(
    model: str | type[Network], preset: str | None, settings: Mapping[str, Any] | None
) -> bool:
    """Reading the settings here also refuses a mistake in them before anything is built."""
    kind = find_network(model) if isinstance(model, str) else model
    chosen, _ = read_changes(find_preset(kind, preset or "compact"), settings or {})
    return kind.needs(chosen, Clock(slot_minutes=30)).space == "raster"


def _period_of(partition: Partition) -> dict[str, Any]:
    times = slot_times(partition, len(partition.times) + 1)
    return {
        "slot": f"{partition.slot_minutes}min",
        "from_": times[0].item(),
        "to": times[-1].item(),
        "flow": partition.summary()["flow"],
    }


def _split(
    partition: Partition, test: str | timedelta | None, val: str | timedelta | None
) -> Split:
    observed = trusted_slots(partition)
    return choose_split(partition.times, observed, partition.slot_minutes, test, val)


def _build(root: Path, name: str, options: dict[str, Any]) -> Partition:
    if name in Workspace.open(root).manifest["partitions"]:
        return flowprep.open_partition(root, name)
    log.info("Building partition %s.", name)
    return flowprep.partition(root, name=name, **options)


def _build_common(root: Path, name: str, options: dict[str, Any]) -> None:
    try:
        flowprep.partition(root, name=name, **options)
    except FlowError as error:
        raise FlowError(
            f"The study's common regions cannot be built (--common takes a grid size, or zones). "
            f"`flowprep partition` says: {error}"
        ) from None


def _contender(
    root: Path,
    study: str,
    contender: Contender,
    shared: dict[str, Any],
    ground: Partition,
    split: Split,
) -> Partition:
    if contender.options is None:
        return flowprep.open_partition(root, contender.label)
    options = shared | contender.options
    if "grid" not in options:
        del options["bbox"]
    if options["scheme"] == "self-organized":
        options["learn_until"] = ground.times[split.validation].item()
    return _build(root, f"{study}.{contender.label}", options)


def _check_alike(partition: Partition, ground: Partition, own: Split, split: Split) -> None:
    if _period_of(partition) != _period_of(ground) or own != split:
        raise FlowError(
            f"Partition {partition.name} does not have the slots, period and flow rule of the "
            "others. Build them with the same --slot, --from, --to and --flow."
        )


@contextmanager
def _keeping_current(workspace: Workspace) -> Iterator[None]:
    """A study's partitions and runs must not displace the ones that the user was working on."""
    before = {kind: name for kind, name in workspace.manifest["current"].items() if name}
    try:
        yield
    finally:
        now = Workspace.open(workspace.root).manifest
        kept = {kind: name for kind, name in before.items() if name in now[f"{kind}s"]}
        if now["current"] | kept != now["current"]:
            with workspace.step(wait=60) as step:
                step.manifest["current"] |= kept
