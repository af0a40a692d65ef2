"""What each reader of context hands over to be stored."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa


@dataclass(frozen=True)
class Addition:
    """A table to store under `key`, the settings that it is read with, and figures for the user."""

    key: str
    table: pa.Table
    settings: dict[str, Any]
    summary: dict[str, Any]
