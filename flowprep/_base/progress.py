"""A progress bar on a terminal, and silence in a pipe."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import rich.progress


class Progress:
    """Shows how much of `total` is done, the time left, and rows per second if rows are counted."""

    def __init__(self, label: str, total: float | None = None) -> None:
        self._label = label
        self._total = total
        self._rows = 0
        self._began = time.monotonic()
        self._bar: rich.progress.Progress | None = None

    def __enter__(self) -> Self:
        if sys.stderr is not None and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                progress.TextColumn("{task.fields[note]}", markup=False),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task(self._label, total=self._total, note="")
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def advance(self, amount: float = 1, *, rows: int = 0, note: str | None = None) -> None:
        """Count `amount` more of the total as done. `note` is shown beside the bar."""
        if self._bar is None:
            return
        self._rows += rows
        if note is None and self._rows:
            note = f"{self._rows / (time.monotonic() - self._began):,.0f} rows/s"
        if note is not None:
            self._bar.update(self._task, note=note)
        self._bar.advance(self._task, amount)
