"""How a training went."""

from pathlib import Path

from flowprep.toolkit import new_figure, save_figure
from flowtrain._plots.style import MODEL, SECOND, tidy


def plot_loss(epochs: list[dict[str, float]], best_epoch: int, title: str, path: Path) -> None:
    figure = new_figure(9, 3.4)
    figure.suptitle(title)
    left, right = figure.subplots(1, 2)
    numbers = [epoch["epoch"] for epoch in epochs]
    for axes, key, label in (
        (left, "loss", "Training loss"),
        (right, "validation_rmse", "Validation RMSE (trips)"),
    ):
        axes.plot(numbers, [epoch[key] for epoch in epochs], ".-", color=MODEL)
        axes.set(xlabel="Epoch", ylabel=label)
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        tidy(axes)
    best = epochs[best_epoch - 1]["validation_rmse"]
    right.plot(best_epoch, best, "o", color=SECOND, label=f"Kept: epoch {best_epoch}, {best:.4g}")
    right.legend(frameon=False)
    save_figure(figure, path)
