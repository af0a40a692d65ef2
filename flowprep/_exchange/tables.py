"""Flows, OD and forecasts as long tables (.parquet, .csv), written block by block."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from flowprep._base.outputs import write_table
from flowprep._exchange.layout import CHANNELS
from flowprep._exchange.od import departures
from flowprep._exchange.selection import Selection


def write_flows(selection: Selection, path: Path) -> None:
    """A row for each slot and region; for a forecast, with its values beside the observed ones."""
    write_table(_flow_rows(selection), path)


def write_od(selection: Selection, path: Path) -> None:
    """A row for each departure slot, origin and destination that has a trip."""
    partition = selection.partition
    ids = pa.array(partition.regions.ids, pa.string())
    write_table(
        (
            pa.table(
                {
                    "time": partition.times[moves["depart"].to_numpy()],
                    "origin": ids.take(moves["origin"]),
                    "destination": ids.take(moves["destination"]),
                    "trips": moves["trips"],
                }
            )
            for moves in departures(selection)
        ),
        path,
    )


def _flow_rows(selection: Selection) -> Iterator[pa.Table]:
    layout, partition, forecast = selection.layout, selection.partition, selection.forecast
    ids = pa.array(layout.regions.ids, pa.string())
    for block in selection.blocks():
        slots = slice(block.start, block.stop)
        columns = {
            "time": np.repeat(partition.times[slots], len(ids)),
            "region": pa.chunked_array([ids] * len(block)).combine_chunks(),
            **_channel_columns(layout.read(block), "", partition.channels),
        }
        if forecast is not None:
            columns |= _channel_columns(forecast.read(block), "_pred", partition.channels)
        yield pa.table(columns | {"observed": np.repeat(partition.observed[slots], len(ids))})


def _channel_columns(
    values: NDArray[Any], ending: str, present: tuple[str, ...]
) -> dict[str, pa.Array]:
    """A column for each channel. One that was never counted is blank, which is not zero."""
    kind = np.int64 if values.dtype.kind in "iu" else np.float64
    columns = {}
    for index, channel in enumerate(CHANNELS):
        column = pa.array(values[:, index].astype(kind).ravel())
        columns[channel + ending] = (
            column if channel in present else pa.nulls(len(column), column.type)
        )
    return columns
