import subprocess
import sys

import pytest

import flowprep
import flowtrain

HEAVY = {"numpy", "pandas", "pyarrow", "torch", "dask", "shapely", "matplotlib", "rich"}


@pytest.mark.parametrize("words", [["flowprep"], ["flowtrain"], ["flowprep", "ingest"]])
def test_help_imports_nothing_heavy(words):
    script = f"""
import atexit, sys
from flowcli import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main.{words[0]}()
"""
    command = [sys.executable, "-c", script, *words[1:], "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Usage:" in done.stdout
    assert "click" in done.stderr.split()
    assert not HEAVY & set(done.stderr.split())


@pytest.mark.parametrize("package", [flowprep, flowtrain])
def test_every_public_name_loads_and_is_documented(package):
    for name in package.__all__:
        assert getattr(package, name).__doc__, name


@pytest.mark.parametrize(
    ("words", "needed"),
    [
        ("flowprep partition --scheme grid --grid 5x5", "flowprep ingest"),
        ("flowprep lisa", "flowprep partition"),
        ("flowprep export flows -o flows.csv", "flowprep partition"),
        ("flowtrain fit", "flowprep partition"),
    ],
)
def test_a_step_run_too_early_names_the_one_it_needs(cli, words, needed):
    assert needed in cli.refuses(*words.split())


def test_a_name_cannot_steer_the_terminal_through_an_error(cli):
    message = cli.refuses("flowprep", "info", "-w", "odd\x1b]0;title")
    assert r"odd\x1b]0;title" in message
