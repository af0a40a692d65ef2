"""Flags that several commands share."""

from pathlib import Path

import click

workspace = click.option(
    "-w",
    "--workspace",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The workspace folder.  [default: $FLOWPREP_WORKSPACE, or ./flowdata]",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
partition = click.option(
    "--partition", metavar="NAME", help="The partition to use.  [default: the current one]"
)
run = click.option("--run", metavar="NAME", help="The run to use.  [default: the current one]")
scheduler = click.option(
    "--scheduler",
    metavar="threads|processes|tcp://HOST:PORT",
    help="Where the work runs.  [default: threads]",
)
