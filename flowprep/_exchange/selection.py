"""What an export's flags select."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowprep._base.progress import Progress
from flowprep._exchange.forecasts import Forecast
from flowprep._exchange.layout import Layout
from flowprep._flows.partition import Partition


@dataclass(frozen=True)
class Selection:
    """A period of a partition's flows, or of a forecast for it, by regions or by cells."""

    layout: Layout
    slots: range
    forecast: Forecast | None = None
    in_hours: NDArray[np.bool_] | None = None  # (all slots,) those within --hours

    @property
    def partition(self) -> Partition:
        return self.layout.partition

    @property
    def times(self) -> NDArray[np.datetime64]:
        return self.partition.times[self.slots.start : self.slots.stop]

    @property
    def observed(self) -> NDArray[np.bool_]:
        return self.partition.observed[self.slots.start : self.slots.stop]

    def blocks(self) -> Iterator[range]:
        with Progress("Exporting", len(self.slots)) as progress:
            for block in self.layout.blocks(self.slots):
                yield block
                progress.advance(len(block))

    def arrays(self) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Blocks (slots, 2, *layout.shape) of the forecast, else the flows, and where they go."""
        for block in self.blocks():
            values = (self.forecast or self.layout).read(block)
            place = slice(block.start - self.slots.start, block.stop - self.slots.start)
            yield place, values.reshape(len(block), 2, *self.layout.shape)
