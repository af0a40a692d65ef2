"""The city that the benchmark's records are drawn in: San Francisco, or a synthetic stand-in."""

import io
import os
import tarfile
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

BOUNDS = (-122.52, 37.70, -122.35, 37.84)


@dataclass(frozen=True)
class City:
    """Every engine gets the same files, in WGS 84, so that their counts can be equal."""

    name: str
    zones: Path
    blocks: Path
    roads: Path
    rides: np.ndarray  # (n, 4): start lon, start lat, end lon, end lat


def load_city(folder: Path, seed: int) -> City:
    data = os.environ.get("FLOWPREP_DATA")
    name = "San Francisco" if data else "a synthetic city"
    paths = [folder / f"{layer}.gpkg" for layer in ("zones", "blocks", "roads")]
    *layers, rides = _san_francisco(Path(data) / "sf") if data else _synthetic(seed)
    for geometry, path in zip(layers, paths, strict=True):
        gpd.GeoDataFrame({"zone": np.arange(len(geometry))}, geometry=geometry).to_file(path)
    return City(name, *paths, rides)


def _san_francisco(folder: Path) -> tuple[gpd.GeoSeries, gpd.GeoSeries, gpd.GeoSeries, np.ndarray]:
    zones, blocks, roads = (
        gpd.read_file(folder / name).to_crs(4326).force_2d().make_valid()
        for name in ("taz981.zip", "census-blocks-2010.zip", "arteries.geojson.zip")
    )
    rides = []
    with tarfile.open(folder / "cabspotting.tar.xz", "r|xz") as archive:
        for member in archive:
            if Path(member.name).match("new_*.txt"):
                text = io.BytesIO(archive.extractfile(member).read())
                fixes = pd.read_csv(text, sep=" ", header=None).to_numpy()[::-1]
                changes = np.flatnonzero(np.diff(fixes[:, 2])) + 1
                boards = fixes[changes[:-1], 2] == 1
                ends = (changes[:-1][boards], changes[1:][boards])
                rides.append(np.hstack([fixes[rows][:, [1, 0]] for rows in ends]))
    return zones, blocks, roads, np.vstack(rides)


def _synthetic(seed: int) -> tuple[gpd.GeoSeries, gpd.GeoSeries, gpd.GeoSeries, np.ndarray]:
    rng = np.random.default_rng(seed)
    outline = shapely.box(*BOUNDS)

    def places(count: int) -> np.ndarray:
        return rng.beta(4, 3, (count, 2)) * np.subtract(BOUNDS[2:], BOUNDS[:2]) + BOUNDS[:2]

    def tiles(count: int) -> gpd.GeoSeries:
        cells = shapely.voronoi_polygons(shapely.multipoints(places(count)), extend_to=outline)
        return gpd.GeoSeries(shapely.intersection(shapely.get_parts(cells), outline), crs=4326)

    zones = tiles(981)
    roads = gpd.GeoSeries(shapely.get_parts(zones.boundary.union_all()), crs=4326)
    return zones, tiles(7386), roads, places(900_000).reshape(-1, 4)
