"""`--scheme segments`: the lines of a road file, each with the points nearest to it."""

from flowprep._base.errors import FlowError
from flowprep._flows.schemes import Division, SchemeOptions
from flowprep._flows.survey import Survey, no_coordinates
from flowprep._regions.layers import load_layer
from flowprep._regions.nearest_line import check_snap
from flowprep._regions.segments import segment_regions

DEFAULT_SNAP_METRES = 25.0


def divide(options: SchemeOptions, survey: Survey) -> Division:
    """The lines in `--roads`."""
    if options.roads is None:
        raise FlowError("--scheme segments needs the road segments. Give them with --roads FILE.")
    if options.road_column is not None and options.road_class is None:
        raise FlowError("--road-column goes with --road-class.")
    if not survey.has_coordinates:
        raise no_coordinates()
    snap = check_snap(options.snap or DEFAULT_SNAP_METRES)
    regions = segment_regions(
        load_layer(options.roads, options.zones_crs, "--zones-crs", "lines"),
        snap,
        id_column=options.zone_id,
        classes=options.road_class,
        class_column=options.road_column,
    )
    return Division(regions, details={"snap_metres": snap})
