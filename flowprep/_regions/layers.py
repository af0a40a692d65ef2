"""Reading a file of shapes, as people save them, and checking its reference system."""

from __future__ import annotations

import json
import logging
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from flowprep._base.errors import FlowError
from flowprep._regions.arrays import Array
from flowprep._regions.projection import LONLAT, crs_text, transform

if TYPE_CHECKING:
    import geopandas

log = logging.getLogger("flowprep")

SHAPE_ENDINGS = (".shp", ".geojson", ".json", ".topojson", ".gpkg", ".fgb", ".kml", ".gml", ".tab")
PARQUET_ENDINGS = (".parquet", ".geoparquet", ".pq")
DIMENSIONS = {"points": 0, "lines": 1, "polygons": 2}
_TYPE_NAMES = {"points": "Point", "lines": "LineString", "polygons": "Polygon"}


@dataclass(frozen=True)
class Layer:
    """Features in file order, with flat shapes. A feature without a shape has None."""

    name: str  # for messages
    geometry: Array
    crs: str
    columns: dict[str, Array]


def read_layer(
    source: Any, crs: str | None = None, flag: str = "--zones-crs", kind: str | None = None
) -> geopandas.GeoDataFrame:
    """``load_layer`` as a GeoDataFrame."""
    import geopandas

    layer = load_layer(source, crs, flag, kind)
    return geopandas.GeoDataFrame(layer.columns, geometry=layer.geometry, crs=layer.crs)


def load_layer(source: Any, crs: str | None, flag: str, kind: str | None) -> Layer:
    """Read a GeoDataFrame, GeoParquet, or anything that GDAL reads, also from inside a zip.

    ``crs``, given by ``flag``, overrides the file's. Of several layers, the one of ``kind`` is
    read, or the one named as in ``city.gpkg!zones``.
    """
    if hasattr(source, "geometry"):
        name = "The GeoDataFrame"
        geometry, claimed, columns = _from_frame(source)
    else:
        name = str(source)
        path, choice = split_choice(source)
        if not path.exists():
            raise FlowError(f"{name}: no such file. Check the path.")
        if path.is_file() and path.stat().st_size == 0:
            raise FlowError(f"{name} is empty. Give a file of shapes, such as GeoJSON.")
        if path.suffix.lower() in PARQUET_ENDINGS:
            geometry, claimed, columns = _from_parquet(path)
        else:
            geometry, claimed, columns = _from_gdal(*_choose_layer(path, choice, kind), name)
    geometry = shapely.force_2d(geometry)
    geometry[shapely.is_empty(geometry)] = None
    if shapely.is_missing(geometry).all():
        raise FlowError(f"{name} holds no shapes. Give a file of {kind or 'shapes'}.")
    return Layer(name, geometry, _checked_crs(name, geometry, crs or claimed, flag), columns)


def split_choice(source: str | Path) -> tuple[Path, str | None]:
    """Part ``FILE!LAYER`` into the file and the layer."""
    path = Path(source).expanduser()
    file, mark, choice = str(path).rpartition("!")
    return (Path(file), choice) if mark and not path.exists() else (path, None)


def holds_polygons(path: Path) -> bool:
    """Whether a file looks like one of zones. One that cannot be read does not."""
    ending = path.suffix.lower()
    try:
        if ending in PARQUET_ENDINGS:
            found = b"geo" in (pq.read_schema(path).metadata or {})
        else:
            found = ending in SHAPE_ENDINGS or (ending == ".zip" and bool(_members(path)))
        layer = load_layer(path, None, "", "polygons") if found else None
    except _CrsError:
        return True  # reading it for real will say what is wrong
    except (FlowError, OSError, pa.ArrowException):
        return False
    return layer is not None and bool((shapely.get_dimensions(layer.geometry) == 2).any())


class _CrsError(FlowError):
    """The shapes were read, but where on Earth they lie is not known."""


def _from_frame(frame: Any) -> tuple[Array, Any, dict[str, Array]]:
    table = frame.reset_index(drop=frame.index.name is None or frame.index.name in frame)
    names = [name for name in getattr(table, "columns", ()) if name != frame.geometry.name]
    columns = {str(name): table[name].to_numpy(dtype=object, na_value=None) for name in names}
    return frame.geometry.to_numpy(), frame.crs, columns


def _from_parquet(path: Path) -> tuple[Array, Any, dict[str, Array]]:
    try:
        with pq.ParquetFile(path) as file:
            table = file.read()
        geo = json.loads(table.schema.metadata[b"geo"])
        name = geo["primary_column"]
        about = geo["columns"][name]
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise FlowError(
            f"{path} is damaged, or is Parquet without shapes. Save it again as GeoParquet."
        ) from None
    if about["encoding"] != "WKB":
        import geopandas

        return _from_frame(geopandas.read_parquet(path))
    columns = {
        column: np.fromiter(table[column].to_pylist(), object, table.num_rows)
        for column in table.column_names
        if not column.startswith("__index_level")
    }
    return shapely.from_wkb(columns.pop(name), on_invalid="fix"), about.get("crs", LONLAT), columns


def _from_gdal(address: str, layer: str, name: str) -> tuple[Array, Any, dict[str, Array]]:
    from pyogrio import errors, raw

    def read(encoding: str | None) -> Any:
        text_shapes = {"GEOM_POSSIBLE_NAMES": "*geom*,shape", "KEEP_GEOM_COLUMNS": "NO"}
        options = text_shapes if address.lower().endswith(".csv") else {}
        return raw.read(
            address, layer, encoding, force_2d=True, return_fids=True, datetime_as_string=True,
            **options,
        )  # fmt: skip

    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL's remarks on what it put right
            try:
                about, fids, wkb, values = read(None)
            except UnicodeDecodeError:
                about, fids, wkb, values = read("ISO-8859-1")
                log.warning(f"{name} is not in UTF-8, so its text is read as Latin-1.")
    except (errors.DataSourceError, errors.DataLayerError, UnicodeDecodeError) as error:
        raise _unreadable(name, error) from None
    columns = dict(zip(about["fields"], values, strict=True))
    # GDAL takes the whole-number id of a GeoJSON feature for its row number.
    if (
        address.lower().endswith("json")
        and "id" not in columns
        and (fids != range(len(fids))).any()
    ):
        columns["id"] = fids
    if wkb is None:
        wkb = np.full(len(fids), None)
    return shapely.from_wkb(wkb, on_invalid="fix"), about["crs"], columns


def _choose_layer(path: Path, choice: str | None, kind: str | None) -> tuple[str, str]:
    """GDAL's address of the one layer that fits, and its name there."""
    from pyogrio import errors, list_layers

    addresses = [str(path.resolve())]
    if path.suffix.lower() == ".zip":
        addresses = [f"/vsizip/{{{path.resolve()}}}/{member}" for member in _members(path)]
    elif path.suffix.lower() == ".gz":
        addresses = [f"/vsigzip/{path.resolve()}"]
    try:
        with warnings.catch_warnings(action="ignore"):
            found = [(at, name, shape) for at in addresses for name, shape in list_layers(at)]
    except (errors.DataSourceError, errors.DataLayerError) as error:
        raise _unreadable(str(path), error) from None
    if not found:
        raise FlowError(f"{path} holds no shapes. Give a shapefile, GeoJSON or GeoPackage.")
    if choice is not None:
        fits = [layer for layer in found if choice == layer[1] or layer[0].endswith(f"/{choice}")]
    else:
        shaped = [layer for layer in found if layer[2]] or found
        wanted = (_TYPE_NAMES.get(kind or "", ""), "Unknown")
        fits = [layer for layer in shaped if any(word in str(layer[2]) for word in wanted)]
        fits = fits or shaped
    if len(fits) != 1:
        names = [name for _, name, _ in fits or found]
        if len(set(names)) < len(names):
            names = [address.rpartition("}/")[2] for address, _, _ in fits or found]
        raise FlowError(
            f"{path} has the layers {', '.join(names)}. Name one, as in '{path}!{names[0]}'."
        )
    return fits[0][:2]


def _members(path: Path) -> list[str]:
    """The files of shapes in a zip, at any depth."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [PurePosixPath(name) for name in archive.namelist()]
    except zipfile.BadZipFile:
        raise FlowError(f"{path} is damaged, or is not a zip file. Download it again.") from None
    names = [
        name for name in names if not name.name.startswith(".") and "__MACOSX" not in name.parts
    ]
    found = {str(name.parent) for name in names if name.parent.suffix.lower() == ".gdb"}
    found |= {str(name) for name in names if name.suffix.lower() in SHAPE_ENDINGS}
    # A .json beside other shapes is the download's description.
    return sorted({name for name in found if not name.lower().endswith(".json")} or found)


def _unreadable(name: str, error: Exception) -> FlowError:
    cause = str(error).split(";")[0].partition(" Set SHAPE_RESTORE")[0].rstrip(". ")
    return FlowError(
        f"{name} cannot be read as shapes ({cause}). Give GeoJSON, a GeoPackage, GeoParquet, or a "
        "shapefile with its .shx, .dbf and .prj files."
    )


def _checked_crs(name: str, geometry: Array, claimed: Any, flag: str) -> str:
    """The reference system as text, if the coordinates can be in it."""
    xy = shapely.get_coordinates(geometry)
    if not np.isfinite(xy).all():
        raise FlowError(f"{name} has coordinates that are not finite. Export it again.")
    (left, bottom), (right, top) = xy.min(axis=0), xy.max(axis=0)
    span = f"x runs from {left:,.7g} to {right:,.7g} and y from {bottom:,.7g} to {top:,.7g}"
    reach_x, reach_y = np.abs(xy).max(axis=0)
    in_degrees = reach_x <= 180.000001 and reach_y <= 90.000001
    example = f"Name it with {flag}, such as {flag} {LONLAT if in_degrees else 'EPSG:2263'}."
    if claimed is None:
        raise _CrsError(f"{name} has no CRS (coordinate reference system); {span}. {example}")
    crs, geographic, label = LONLAT, True, "WGS 84 longitude and latitude"
    if str(claimed) != LONLAT:
        import pyproj

        try:
            system = pyproj.CRS.from_user_input(claimed).to_2d()
        except pyproj.exceptions.CRSError:
            raise _CrsError(
                f"{name}: the CRS {str(claimed)[:60]!r} is not known. {example}"
            ) from None
        if not (system.is_geographic or system.is_projected):
            raise _CrsError(f"{name} has a CRS that is not tied to the Earth; {span}. {example}")
        crs, geographic, label = crs_text(system), system.is_geographic, system.name
    if geographic:
        fits = in_degrees
    else:
        corners = transform(np.array([left, right]), np.array([bottom, top]), crs, LONLAT)
        fits = bool(np.isfinite(corners).all()) and not (in_degrees and right - left < 10)
    if geographic and not fits and reach_x <= 90 and reach_y <= 180:
        raise _CrsError(
            f"{name} cannot be in {label}: {span}. Longitude and latitude look swapped. "
            f"Swap them in the file, or name its true CRS with {flag}."
        )
    if not fits:
        raise _CrsError(f"{name} claims a CRS ({label}) that it cannot be in: {span}. {example}")
    return crs
