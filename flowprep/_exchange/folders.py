"""Outputs that are several files in a folder."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from flowprep._base.errors import FlowError


@contextmanager
def replacing_files(folder: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder of the same name, whose files move to `folder` on success.

    Of `names`, those not written again are removed. Other files in `folder` stay.
    """
    if folder.is_file():
        raise FlowError(f"{folder} is a file. Give -o a folder.")
    if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
        raise FlowError(f"{folder / taken[0]} exists. Pass --overwrite to replace it.")
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    hidden = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    try:
        (draft := hidden / folder.resolve().name).mkdir()
        yield draft
        for name in names:
            if (draft / name).exists():
                (draft / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
    finally:
        shutil.rmtree(hidden, ignore_errors=True)
        if is_new:
            with suppress(OSError):  # it goes only if nothing was written
                folder.rmdir()
