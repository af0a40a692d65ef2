"""A run's errors by step, hour or region, beside the baselines'."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flowprep.toolkit import new_figure, save_figure
from flowtrain._plots.style import BASELINES, MODEL, tidy

_WORST_REGIONS = 25


def plot_errors(rows: Sequence[dict[str, Any]], key: str, run: str, path: Path) -> None:
    lines = [(f"Run {run}", "rmse", MODEL)]
    lines += [
        (name.replace("_", " ").capitalize(), f"{name}_rmse", colour)
        for name, colour in BASELINES.items()
    ]
    figure = new_figure(7.5, 6 if key == "region" else 4)
    axes = figure.subplots()
    if key == "region":
        worst = sorted(rows, key=lambda row: row["rmse"])[-_WORST_REGIONS:]
        for (label, column, colour), marker in zip(lines, "osD", strict=True):
            values = [row[column] for row in worst]
            axes.plot(values, range(len(worst)), marker, color=colour, label=label, markersize=5)
        axes.set_yticks(range(len(worst)), [row["region"] for row in worst])
        axes.set(xlabel="RMSE (trips)", title="The regions with the largest errors")
        axes.set_xlim(left=0)
    else:
        for label, column, colour in lines:
            values = [row[column] for row in rows]
            axes.plot([row[key] for row in rows], values, ".-", color=colour, label=label)
        axes.set(
            xlabel="Hour of the day" if key == "hour" else "Slots ahead", ylabel="RMSE (trips)"
        )
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        axes.set_ylim(bottom=0)
    tidy(axes)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)
