"""Writes `commands.md` from the commands' own help. Run it with `make docs`."""

from pathlib import Path

import click

from flowcli import main

PAGE = Path(__file__).with_suffix(".md")
_HEAD = """\
# Commands

Generated from `--help` by `make docs`.

Results go to stdout, and notes, warnings and progress to stderr. Progress shows only on a terminal.
`--json` prints one object instead. A mistake gets one message and a non-zero exit status, and
leaves the workspace as it was. Durations read `30min`, `1h` or `10d`.

For shell completion, put these in `~/.bashrc`. For zsh write `zsh_source`; for fish, pipe
`fish_source` to `source`.

```sh
eval "$(_FLOWPREP_COMPLETE=bash_source flowprep)"
eval "$(_FLOWTRAIN_COMPLETE=bash_source flowtrain)"
```
"""


def reference() -> str:
    sections = [_HEAD]
    for program in (main.flowprep, main.flowtrain):
        parent = click.Context(
            program, None, program.name, terminal_width=100, **program.context_settings
        )
        for name in program.list_commands(parent):
            command = program.get_command(parent, name)
            text = command.get_help(click.Context(command, parent, name))
            sections.append(f"## {program.name} {name}\n\n```text\n{text}\n```\n")
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
