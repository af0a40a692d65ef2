"""`flowprep partition`."""

from collections.abc import Mapping
from typing import Any

import click

import flowprep
from flowcli import options
from flowcli.printing import print_fields, print_json


@click.command(short_help="Count the records by region and time slot.")
@click.option(
    "--scheme",
    metavar="grid|taz|self-organized|hex|stations|segments",
    help="The kind of region.  [default: the one that the other flags imply]",
)
@click.option(
    "--grid",
    metavar="COLSxROWS",
    help="The cells of --scheme grid; with another scheme, a raster laid over its regions.",
)
@click.option("--cell", metavar="SIZE", help="As --grid, by the size of a cell, such as 500m.")
@click.option(
    "--bbox",
    metavar="W,S,E,N",
    help="The extent of the cells or hexagons, in degrees.  [default: where the records are]",
)
@click.option(
    "--zones",
    metavar="FILE",
    help="Polygons: GeoJSON, GeoPackage, GeoParquet, a shapefile (zipped or not) or another file "
    "that GDAL reads; FILE!LAYER picks a layer.  [default: those used last, else the one polygon "
    "file beside the input]",
)
@click.option("--zone-id", metavar="COLUMN", help="The id column of --zones or --roads.")
@click.option(
    "--zones-crs", metavar="CRS", help="The CRS of --zones or --roads, if it is missing or wrong."
)
@click.option("--roads", metavar="FILE", help="The lines of --scheme segments.")
@click.option("--road-class", metavar="A,B", help="Keep only the roads of these classes.")
@options.road_column
@click.option(
    "--snap",
    metavar="DISTANCE",
    help="How far a point may be from its segment, or an end without an id from its station.  "
    "[default: 25m for segments; 250m for stations if the records have no ids]",
)
@click.option(
    "--resolution",
    type=int,
    help="The H3 resolution of --scheme hex.  [default: up to about 1,000 hexagons]",
)
@click.option(
    "--alpha",
    type=float,
    help="Self-organized: merge while a tie is stronger than this.  "
    "[default: 0.005, unless --regions]",
)
@click.option("--regions", type=int, help="Self-organized: merge until this many regions remain.")
@click.option(
    "--max-share",
    type=float,
    help="Self-organized: the largest share of all flow that a merge may give one region.  "
    "[default: 0.05]",
)
@click.option(
    "--learn-until",
    metavar="TIME",
    help="Self-organized: merge by the moves before this time, to keep a test period unseen.",
)
@click.option("--slot", metavar="DURATION", help="The length of a slot.  [default: 30min]")
@options.period(
    "The first slot.  [default: the records' first day]",
    "The end, not included.  [default: after the records' last day]",
)
@click.option(
    "--flow",
    metavar="trips|transfers|crossings|snapshot|presence",
    help="What counts as flow.  [default: trips, or crossings for fixes without occupancy]",
)
@options.tz("The time zone, if neither records nor regions show it.")
@click.option(
    "--name", help="The partition's name. One of the same name is replaced.  [default: the scheme]"
)
@click.option(
    "--update",
    is_flag=True,
    help="Count the current partition (or --name) again, on the same regions and raster, up to "
    "the latest records.",
)
@options.scheduler
@options.workspace
@options.as_json
def command(as_json: bool, **flags: Any) -> None:
    """Divide the city into regions, and count inflow, outflow and OD in each time slot.

    \b
    flowprep partition --scheme grid --cell 500m --slot 1h
    flowprep partition --scheme taz --zones zones.geojson --grid 50x25
    flowprep partition --update
    """
    summary = flowprep.partition(**flags).summary()
    if as_json:
        print_json(summary)
    else:
        print_partition(summary)


def print_partition(summary: Mapping[str, Any]) -> None:
    """Lay out a partition's summary for reading."""
    slots = f"{summary['slots']:,} of {summary['slot_minutes']} min from {summary['start'][:16]}"
    slots = slots.replace("T", " ") + (f" ({summary['timezone']})" if summary["timezone"] else "")
    fields = [("partition", summary["name"]), ("regions", summary["regions"])]
    fields += [(key.replace("_", " "), value) for key, value in summary["details"].items()]
    if summary["grid"]:
        extent = ",".join(f"{edge:.5f}" for edge in summary["bbox"] or ())
        fields.append(("raster", "{}x{}".format(*summary["grid"]) + (extent and f" over {extent}")))
    fields += [("slots", slots), ("not observed", summary["unobserved_slots"] or None)]
    fields.append(("not yet complete", summary["slots"] - summary["complete_slots"] or None))
    fields += [(key, summary[key]) for key in ("flow", "outflow", "inflow")]
    fields.append(("OD", summary["od"]))
    for reason, count in summary["unassigned"].items():
        fields.append(("unassigned", f"{count:,} {reason.replace('_', ' ')}"))
    for channel, amount in (summary["outside_raster"] or {}).items():
        if amount:
            share = amount / summary[channel]
            fields.append(("outside raster", f"{amount:,.1f} of the {channel} ({share:.2%})"))
    fields += [("picture", path) for path in summary["pictures"]]
    print_fields((name[0].upper() + name[1:], value) for name, value in fields if value is not None)
