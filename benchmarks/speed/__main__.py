"""`python -m benchmarks.speed [CASE]...`: print a Markdown table of the measurements."""

import tempfile
from pathlib import Path

import click

from benchmarks.speed.cases import CASES, Bench
from benchmarks.speed.city import load_city


@click.command()
@click.argument("cases", nargs=-1, type=click.Choice(CASES))
@click.option("--seed", default=0, show_default=True)
@click.option("--scale", default=1.0, show_default=True, help="Multiplies every row count.")
@click.option("--repeats", default=3, show_default=True, help="Runs of each short command.")
@click.option("--folder", type=click.Path(exists=True), help="Where the temporary files go.")
def main(cases: tuple[str, ...], seed: int, scale: float, repeats: int, folder: str | None) -> None:
    """Measure CASES, or all of them. Leave the machine idle meanwhile."""
    with tempfile.TemporaryDirectory(prefix="flowprep-speed-", dir=folder) as scratch:
        bench = Bench(Path(scratch), load_city(Path(scratch), seed), seed, scale, repeats)
        click.echo(f"In {bench.city.name}, seed {seed}:\n")
        click.echo("| Work | Time | Peak memory | |\n|---|--:|--:|---|")
        for case in cases or CASES:
            for work, cost, remark in getattr(bench, case)():
                click.echo(
                    f"| {work} | {cost.seconds:.1f} s | {cost.gigabytes:.2f} GB | {remark} |"
                )


main()
