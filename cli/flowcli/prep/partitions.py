"""`flowprep partitions`."""

from pathlib import Path

import click

import flowprep
from flowcli import options
from flowcli.printing import print_json, print_table


@click.command(short_help="List, choose or remove partitions.")
@click.argument("action", type=click.Choice(["list", "use", "remove"]), default="list")
@click.argument("name", required=False)
@options.workspace
@options.as_json
def command(action: str, name: str | None, workspace: Path | None, as_json: bool) -> None:
    """List the workspace's partitions, make one current, or delete one.

    \b
    flowprep partitions
    flowprep partitions use NAME
    flowprep partitions remove NAME
    """
    if action == "list":
        if name is not None:
            raise click.UsageError("list takes no name.")
    elif name is None:
        raise click.UsageError(f"Name the partition, as in `flowprep partitions {action} NAME`.")
    elif action == "use":
        flowprep.use_partition(workspace, name=name)
    else:
        flowprep.remove_partition(workspace, name=name)

    opened = flowprep.Workspace.open(workspace)
    current = opened.manifest["current"]["partition"]
    found = [
        flowprep.open_partition(opened, key).summary() for key in opened.manifest["partitions"]
    ]
    if as_json:
        print_json({"current": current, "partitions": found})
    elif not found:
        click.echo("There are no partitions. Run `flowprep partition` to make one.")
    else:
        print_table(
            ["Name", "Scheme", "Regions", "Raster", "Start", "Slots", "Slot", "Outflow", ""],
            [
                [
                    *(one["name"], one["scheme"], one["regions"]),
                    one["grid"] and "{}x{}".format(*one["grid"]),
                    *(one["start"][:10], one["slots"], f"{one['slot_minutes']}min", one["outflow"]),
                    " ".join(["current"] * (one["name"] == current) + ["stale"] * one["stale"]),
                ]
                for one in found
            ],
        )
