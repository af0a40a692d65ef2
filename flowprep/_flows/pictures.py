"""The pictures that each partition leaves: its regions with their flow, and its raster."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from flowprep._flows.canvas import Canvas
from flowprep._regions.arrays import Array, Bounds, Floats
from flowprep._regions.grid import Grid
from flowprep._regions.projection import LONLAT, reproject
from flowprep._regions.regions import Regions, grid_of
from flowprep._regions.weights import Shares

_BARS = 30
_NOUNS = {"cells": "cells", "points": "stations", "lines": "segments"}


@dataclass(frozen=True)
class Subject:
    """What the pictures show."""

    regions: Regions
    daily: Floats  # (regions,) inflow plus outflow on an average observed day
    caption: str


def draw_regions(subject: Subject, view: Bounds | None, path: Path) -> None:
    """Map the regions within ``view``, or all of them. Those without a shape get bars."""
    regions = subject.regions
    title = f"Flow in {len(regions):,} {_NOUNS.get(regions.kind, 'regions')}"
    if (grid := grid_of(regions)) is not None:
        _cells(subject.daily, grid).save(path, title, subject.caption)
    elif regions.geometry is None or shapely.is_missing(regions.geometry).all():
        _bars(subject, path)
    else:
        parts, owner = shapely.get_parts(regions.geometry, return_index=True)
        parts = reproject(parts, regions.crs or LONLAT, LONLAT)
        west, south, east, north = view or shapely.total_bounds(parts)
        pad = max(0.02 * max(east - west, north - south), 1e-4)
        canvas = Canvas(subject.daily, (west - pad, south - pad, east + pad, north + pad))
        draw = {"polygons": canvas.polygons, "lines": canvas.lines, "points": canvas.points}
        filled = ~shapely.is_empty(parts)
        draw[regions.kind](parts[filled], owner[filled])
        canvas.save(path, title, subject.caption)


def draw_raster(subject: Subject, grid: Grid, shares: Shares, path: Path) -> None:
    """Map the regions' flow as it falls on the raster."""
    spread = subject.daily[shares.region] * shares.share
    values = np.bincount(shares.cell, spread, grid.rows * grid.cols)
    _cells(values, grid).save(path, f"Flow on the {grid.cols}x{grid.rows} raster", subject.caption)


def _cells(values: Array, grid: Grid) -> Canvas:
    canvas = Canvas(values, grid.bounds or (0, 0, grid.cols, grid.rows), placed=bool(grid.bounds))
    canvas.cells(grid.rows, grid.cols)
    return canvas


def _bars(subject: Subject, path: Path) -> None:
    # Ids may be in any script, which takes Matplotlib's choice of fonts.
    from flowprep._base.plots import new_figure, save_figure

    busiest = np.argsort(-subject.daily, kind="stable")[:_BARS][::-1]
    figure = new_figure(8, 1.5 + 0.24 * len(busiest))
    axes = figure.subplots()
    axes.barh(range(len(busiest)), subject.daily[busiest], color="#1d91c0")
    axes.set_yticks(range(len(busiest)), [text[:40] for text in subject.regions.ids[busiest]])
    axes.set_xlabel(subject.caption)
    axes.set_title(
        f"Flow per day in the {len(busiest)} busiest of {len(subject.regions):,} regions"
    )
    save_figure(figure, path)
