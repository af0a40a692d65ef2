"""`flowprep export`."""

from typing import Any

import click

import flowprep
from flowcli import options
from flowcli.printing import print_fields, print_json


@click.command()
@click.argument("what", metavar="WHAT")
@options.output("FILE", "The file to write. Its ending picks the format.", required=True)
@options.period()
@click.option("--hours", metavar="07:00-09:00", help="For od: keep these hours of each day.")
@options.on("Give values by the raster's cells, or by region.")
@options.overwrite
@options.partition
@options.run
@options.workspace
@options.as_json
def command(as_json: bool, **flags: Any) -> None:
    """Write results in the format of another tool.

    \b
    WHAT      Endings of -o
    flows     .parquet .csv .npy; each region's totals as .gpkg .geojson
    od        .parquet .csv; summed over the period as .omx
    raster    .npy .tif (GeoTIFF) .nc (NetCDF) .h5 (DeepST)
    regions   .gpkg .geojson .parquet .csv
    members   .parquet .csv: which unit went to which self-organized region
    forecast  .parquet .csv .npy .tif .nc .h5; its errors as .gpkg .geojson
    libcity   a folder of LibCity's atomic files
    """
    done = flowprep.export(**flags)
    if as_json:
        print_json(done.summary())
    else:
        print_fields([("Wrote", f"{done.output} ({done.what} of partition {done.partition})")])
