"""Draw schemes.png, San Francisco under each scheme: `python docs/img/schemes.py`.

FLOWPREP_DATA names the folder of public data sets. A folder given as an argument keeps the
workspaces, so that a second run need not ingest again.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from PIL import Image

import flowprep
from flowprep.toolkit import new_figure, save_figure

BBOX = (-122.52, 37.705, -122.365, 37.815)
COLOURS = ScalarMappable(LogNorm(1, 1500, clip=True), "viridis_r")
PICTURE = Path(__file__).with_suffix(".png")


def partitions(data: Path, folder: Path) -> dict[str, flowprep.Partition]:
    cabs, bikes, zones = folder / "cabs", folder / "bikes", data / "sf/taz981.zip"
    if not cabs.exists():
        roles = {"lat": "1", "lon": "2", "occupied": "3", "time": "4", "vehicle": "@file"}
        flowprep.ingest([data / "sf/cabspotting.tar.xz"], workspace=cabs, col=roles)
    if not bikes.exists():
        flowprep.ingest(
            [data / "formats/201309_trip_data.csv"],
            workspace=bikes,
            stations=data / "formats/201402_station_data.csv",
        )
    schemes = {
        "grid --cell 500m": {"cell": "500m", "bbox": BBOX},
        "hex --resolution 8": {"resolution": 8, "bbox": BBOX},
        "taz": {"zones": zones},
        "self-organized --max-share 0.01": {"zones": zones, "regions": 200, "max_share": 0.01},
        "segments": {"roads": data / "sf/arteries.geojson.zip"},
    }
    made = {
        title: flowprep.partition(
            cabs, scheme=title.split()[0], from_="2008-05-18", to="2008-06-09", **flags
        )
        for title, flags in schemes.items()
    }
    return made | {"stations (bike share)": flowprep.partition(bikes, scheme="stations")}


def draw(axes: Axes, title: str, partition: flowprep.Partition) -> None:
    days = partition.observed.sum() * partition.slot_minutes / 1440
    flow = partition.counts().sum(axis=(0, 1)) / days
    colours = COLOURS.to_rgba(flow.clip(1))
    colours[flow == 0] = (0.88, 0.88, 0.88, 1)
    style = {"lines": {"linewidth": 1.1}, "points": {"markersize": 14}}.get(
        partition.regions.kind, {"edgecolor": "white", "linewidth": 0.3}
    )
    partition.regions.to_frame().to_crs(4326).plot(ax=axes, color=colours, **style)
    axes.set(xlim=BBOX[::2], ylim=BBOX[1::2], aspect=1.265)
    axes.set_title(title, fontsize=9, family="monospace")
    axes.set_axis_off()


def main(folder: Path) -> None:
    made = partitions(Path(os.environ["FLOWPREP_DATA"]), folder)
    figure = new_figure(9.6, 5.4)
    panels = figure.subplots(2, 3)
    for axes, (title, partition) in zip(panels.flat, made.items(), strict=True):
        draw(axes, title, partition)
    coast = made["taz"].regions.to_frame().to_crs(4326)
    coast.plot(ax=panels[1, 2], color="0.92", zorder=0, aspect=None)
    figure.colorbar(COLOURS, ax=panels, shrink=0.6, format="%d", label="Starts and ends per day")
    save_figure(figure, PICTURE)
    Image.open(PICTURE).convert("RGB").quantize(128).save(PICTURE, optimize=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
