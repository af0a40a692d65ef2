"""`flowtrain compare`: runs side by side, with repeats over seeds as one row."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, Literal

from flowprep import FlowError
from flowtrain._plots.comparison import plot_comparison
from flowtrain._runs.request import Request
from flowtrain._runs.run import Run, open_run
from flowtrain._scoring.errors import METRICS, Rule
from flowtrain._steps.evaluate import evaluate
from flowtrain._steps.outputs import Paths, check_outputs
from flowtrain._steps.result import ENDINGS, Result, write_rows

log = logging.getLogger("flowtrain")

_SAME_BUT_FOR_SEED = ("model", "preset", "partition", "horizon", "periods", "settings", "training")


def compare(
    workspace: str | Path | None = None,
    *,
    runs: Sequence[str] = (),
    period: Literal["test", "validation"] = "test",
    threshold: float | None = None,
    active: bool = False,
    channel: str | None = None,
    skip: int = 0,
    output: Paths = None,
    overwrite: bool = False,
) -> Result:
    """Rank runs by RMSE. By default they are all that were scored on the current run's data."""
    rule = Rule(period, threshold, active, channel, skip)
    outputs = check_outputs(output, ENDINGS, overwrite)
    chosen = _choose(workspace, [runs] if isinstance(runs, str) else runs, period)
    scores = {
        run.name: run._scores
        if rule == Rule()
        else evaluate(workspace, run=run.name, **asdict(rule)).summary()
        for run in chosen
    }
    groups: dict[str, list[Run]] = {}
    for run in chosen:
        recipe = [run._config[key] for key in (*_SAME_BUT_FOR_SEED, "used")]
        cut_short = run.name if run._scores["ending"] == "time limit" else None
        groups.setdefault(json.dumps([recipe, cut_short]), []).append(run)
    rows = sorted((_row(group, scores) for group in groups.values()), key=lambda row: row["rmse"])
    first = scores[chosen[0].name]
    table = [row | {"runs": " ".join(row["runs"])} for row in rows]
    for path in outputs:
        write_rows(table, partial(plot_comparison, rows, first["baselines"]), path, overwrite)
    summary = {
        "rows": rows,
        **{key: first[key] for key in ("baselines", "period", "scored_on", "values")},
        "rule": asdict(rule),
        "outputs": [str(path) for path in outputs],
    }
    return Result(summary, table)


def _choose(workspace: str | Path | None, names: Sequence[str], period: str) -> list[Run]:
    first = open_run(workspace, names[0] if names else None)
    runs = [
        open_run(workspace, name)
        for name in dict.fromkeys(names or first._workspace.manifest["runs"])
    ]
    alike = [run for run in runs if _data(run, period) == _data(first, period)]
    others = [run for run in runs if run not in alike]
    if others and (names or len(alike) == 1):
        raise FlowError(
            f"Runs {first.name} and {others[0].name} were scored on different data, so they cannot "
            f"be ranked: {_describe(first, period)}, against {_describe(others[0], period)}. Name "
            "runs with the same partition, --test and --val. `flowtrain study` compares partitions."
        )
    if others:
        log.warning(
            "Left out, as they were scored on other data than run %s: %s.",
            first.name,
            ", ".join(run.name for run in others),
        )
    return alike


def _data(run: Run, period: str) -> tuple[str, str]:
    return run._scores["test_data"], run._config["periods"][period]


def _describe(run: Run, period: str) -> str:
    config = run._config
    return f"partition {config['partition']} from {config['periods'][period][:16]}"


def _row(runs: list[Run], scores: dict[str, dict[str, Any]]) -> dict[str, Any]:
    by_seed = list({run._config["seed"]: run for run in runs}.values())  # a repeat is no new seed
    config, changed = runs[0]._config, Request.load(runs[0].folder).settings
    row = {
        "model": config["model"],
        "preset": config["preset"],
        "changes": " ".join(f"{key}={value}" for key, value in changed.items()),
        "runs": [run.name for run in runs],
        "seeds": len(by_seed),
    }
    for metric in METRICS:
        values = [scores[run.name]["metrics"][metric] for run in by_seed]
        defined = None not in values
        row[metric] = fmean(values) if defined else None
        row[f"{metric}_std"] = stdev(values) if defined and len(values) > 1 else None
    row["parameters"] = runs[0]._scores["parameters"]
    for key in ("seconds", "cpu_seconds"):
        row[key] = fmean(run._scores[key] for run in by_seed)
    return row
