"""The check that comes before any figure: the last value must score as it is known to."""

from pathlib import Path

import click

import flowprep
import flowtrain
from benchmarks.accuracy.sets import DataSet


def token_run(data: DataSet, workspace: Path) -> str:
    """Name a run of one step. It costs little, and has the set's periods and baselines."""
    name = f"token-{data.name}"
    if name not in flowprep.Workspace.open(workspace).manifest["runs"]:
        flowtrain.fit(
            workspace,
            model="pulse",
            settings={"max_steps": 1, "blocks": 0, "refit": 0},
            partition=data.name,
            test=data.days,
            val=data.days,
            name=name,
        )
    return name


def check_scorer(data: DataSet, workspace: Path) -> str:
    """Score the baseline through the same call as every other figure."""
    assert data.last_value is not None
    scores = flowtrain.evaluate(workspace, run=token_run(data, workspace), **data.rule).summary()
    digits = len(data.last_value.rpartition(".")[2])
    found = " / ".join(f"{rmse:.{digits}f}" for rmse in data.rmse(scores, "last_value"))
    if found != data.last_value:
        raise click.ClickException(
            f"On {data.title} the last value scores {found}, not {data.last_value}. The files or "
            "the scorer differ from the papers', so no figure would be comparable."
        )
    return found
