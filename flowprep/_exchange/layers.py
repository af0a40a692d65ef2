"""Regions with values attached, as layers that a GIS opens."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from flowprep._base.arrays import Array
from flowprep._base.errors import FlowError
from flowprep._regions.projection import LONLAT
from flowprep._regions.regions import Regions

if TYPE_CHECKING:
    import geopandas


def layer_of(
    regions: Regions, rows: Array | slice, columns: Mapping[str, Array]
) -> geopandas.GeoDataFrame:
    """The regions at `rows`, with `columns` between the id and the geometry."""
    frame = regions.to_frame().iloc[rows].reset_index(drop=True).assign(**columns)
    return frame[["region", *columns, "geometry"]]


def write_layer(frame: geopandas.GeoDataFrame, path: Path) -> None:
    """Write .gpkg or GeoParquet in the regions' own CRS, or .geojson in degrees, as it must be."""
    if frame.crs is None:
        raise FlowError(
            f"These regions have no coordinates, so {path.name} would be an empty map. "
            "Give -o a name that ends in .csv."
        )
    match path.suffix.lower():
        case ".parquet":
            frame.to_parquet(path, index=False)
        case ".geojson":
            frame.to_crs(LONLAT).to_file(path, driver="GeoJSON")
        case _:
            # GeoPackage keeps names that begin with "gpkg" for itself. Version 1.2 opens in
            # older GIS programs without a warning.
            layer = "layer" if path.stem.lower().startswith("gpkg") else path.stem
            frame.to_file(path, driver="GPKG", layer=layer, VERSION="1.2")
