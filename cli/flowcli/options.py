"""Flags that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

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
dayfirst = click.option(
    "--dayfirst/--monthfirst", default=None, help="How to read a date such as 03/04/2024."
)
encoding = click.option(
    "--encoding", metavar="NAME", help="The text encoding of tables, such as cp1252 or gbk."
)
road_column = click.option(
    "--road-column", metavar="COLUMN", help="The column that holds a road's class."
)


def period(
    start: str = "The start of the period, included.",
    end: str = "The end of the period, not included.",
) -> Decorator:
    """`--from` and `--to`, with these help texts."""
    from_ = click.option("--from", "from_", metavar="TIME", help=start)
    to = click.option("--to", metavar="TIME", help=end)
    return lambda command: from_(to(command))


def output(metavar: str, help: str, *, required: bool = False) -> Decorator:
    """`-o`, for one file or folder."""
    path = click.Path(path_type=Path)
    return click.option("-o", "--output", type=path, metavar=metavar, required=required, help=help)


def on(help: str) -> Decorator:
    """`--on`: by the raster's cells, or by region."""
    return click.option("--on", type=click.Choice(["raster", "regions"]), help=help)


def tz(help: str) -> Decorator:
    """`--tz`: the city's time zone."""
    return click.option("--tz", metavar="ZONE", help=help)
