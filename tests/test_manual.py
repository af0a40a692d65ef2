"""The manual's examples run, its flags exist, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import click
import pandas as pd
import pytest

from flowcli import main
from support.markdown import ROOT, blocks, commands

PAGES = sorted(
    str(path.relative_to(ROOT)) for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
)


def test_the_command_reference_is_current():
    generator = runpy.run_path(str(ROOT / "docs/commands.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["reference"](), "make docs"


def test_every_example_uses_flags_that_exist():
    lines = [line for page in PAGES for line in commands(page)]
    assert len(lines) > 30
    for line in lines:
        program, name, *words = shlex.split(line, comments=True)
        group = getattr(main, program)
        parent = click.Context(group, **group.context_settings)
        command = group.get_command(parent, name)
        assert command, line
        command.make_context(name, words, parent)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text("utf-8"))
    for path, anchor in links:
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_python_examples_run(cli):
    shutil.copytree(ROOT / "sample_data", ".", dirs_exist_ok=True)
    names = {"__name__": "example"}
    for code in blocks("docs/api.md", "python"):
        exec(code, names)
    assert names["od"].sum() == names["partition"].summary()["od"] > 99_000
    assert len(names["tomorrow"]) == 3 * len(names["regions"])
    for code in blocks("docs/forecasting.md", "python"):
        exec(code, names)
    assert names["run"].summary()["parameters"] == 4


def test_the_tutorial_runs_as_written(cli, real_data):
    for name in re.findall(r"-O \S+/(\S+)", blocks("docs/tutorial.md", "sh")[0]):
        shutil.copy(real_data / "nyc-green" / name, name)
    for line in commands("docs/tutorial.md"):
        cli(*shlex.split(line))
    assert pd.read_csv("next.csv").time.nunique() == 6
    assert pd.read_parquet("flows.parquet").region.nunique() == 260
    assert Path("flowdata/lisa/overview.png").exists()
    assert "Green taxis, early 2023" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("program", "typed", "offered"),
    [("flowprep", "ing", "ingest"), ("flowtrain", "fit --hor", "--horizon")],
)
def test_the_shell_completes_commands_and_flags(program, typed, offered):
    from click.testing import CliRunner

    words = f"{program} {typed}"
    env = {f"_{program.upper()}_COMPLETE": "bash_complete", "COMP_WORDS": words}
    result = CliRunner().invoke(
        getattr(main, program), env=env | {"COMP_CWORD": str(words.count(" "))}
    )
    assert result.stdout.split() == [f"plain,{offered}"]
