"""`flowtrain fit`."""

from typing import Any

import click

import flowtrain
from flowcli import options
from flowcli.printing import print_fields, print_json
from flowcli.train import _shared


@click.command()
@_shared.training
@click.option("--horizon", type=int, metavar="N", help="Slots ahead to forecast.  [default: 1]")
@click.option(
    "--resume", is_flag=True, help="Go on with an interrupted run, or else the current one."
)
@click.option("--name", help="The run's name.  [default: the model's, numbered if taken]")
@options.partition
@options.workspace
@options.as_json
def command(as_json: bool, **arguments: Any) -> None:
    """Train a model and score it beside two baselines.

    The last days are the test period, and those before them the validation period. The run is
    stored in the workspace, with its test forecasts as preds.npy, and becomes the current one.
    """
    summary = flowtrain.fit(**arguments).summary()
    if as_json:
        print_json(summary)
        return
    epochs = f"{summary['ending']}; kept epoch {summary['best_epoch']} of {summary['epochs']}"
    fields = {
        "Run": f"{summary['run']}, on partition {summary['partition']}",
        "Model": f"{summary['model']} ({summary['preset']}), {summary['parameters']:,} parameters",
        "Used": ", ".join(summary["used"]),
        "Absent": ", ".join(summary["absent"]),
        "Training": summary["epochs"] and epochs,
        "Time": f"{summary['seconds']:,.0f} s in all",
        "Forecasts": summary["preds"],
        "Loss plot": summary["loss_plot"],
    }
    print_fields((label, value) for label, value in fields.items() if value)
    _shared.print_scores(summary)
