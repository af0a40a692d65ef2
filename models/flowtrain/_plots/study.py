"""A study's four views of each partition."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flowprep.toolkit import new_figure, save_figure
from flowtrain._plots.style import BASELINES, MODEL, tidy


def plot_study(rows: Sequence[dict[str, Any]], common: str, path: Path) -> None:
    figure = new_figure(12, 1.6 + 0.45 * len(rows))
    panels = figure.subplots(1, 4, sharey=True)
    views = (
        ("common_rmse", f"RMSE on {common}\n(comparable; lower is better)"),
        ("skill", "Skill over the historical average\n(higher is better)"),
        ("rmse", "RMSE on its own regions\n(falls as they shrink)"),
        ("moran", "Moran's I\nof the true flows"),
    )
    for axes, (key, title) in zip(panels, views, strict=True):
        values = [float("nan") if row[key] is None else row[key] for row in rows]
        colour = MODEL if key in ("common_rmse", "skill") else BASELINES["last_value"]
        axes.bar_label(
            axes.barh(range(len(rows)), values, 0.6, color=colour), fmt="%.3g", padding=3
        )
        axes.margins(x=0.3)
        axes.set_title(title, fontsize="medium")
        tidy(axes, "x")
    labels = [f"{row['partition']} ({row['regions']:,} regions)" for row in rows]
    panels[0].set_yticks(range(len(rows)), labels)
    panels[0].invert_yaxis()
    save_figure(figure, path)
