"""The synthetic city's map: irregular zones, with homes, jobs and night life spread over them."""

from dataclasses import dataclass

import numpy as np
import shapely

from flowprep._base.arrays import Array, Floats, Ints

_ZONES = 48
_CENTRE = (5.55, 52.48)  # lon, lat: farmland, so that no real town is suggested
_KM_PER_DEGREE = (67.9, 111.3)


@dataclass(frozen=True)
class City:
    """Positions are in km east and north of the centre. Each weight sums to 1 over the zones."""

    zones: Array  # (N,) polygons
    centres: Floats  # (N, 2)
    homes: Floats
    jobs: Floats
    leisure: Floats

    @property
    def distances(self) -> Floats:
        return np.asarray(np.linalg.norm(self.centres[:, None] - self.centres, axis=-1))

    def places_in(self, zones: Ints, rng: np.random.Generator) -> Floats:
        """A random point (n, 2) in each of these zones."""
        bounds = shapely.bounds(self.zones)[zones]
        points = np.empty((len(zones), 2))
        todo = np.arange(len(zones))
        while len(todo):
            points[todo] = rng.uniform(bounds[todo, :2], bounds[todo, 2:])
            todo = todo[~shapely.contains_xy(self.zones[zones[todo]], points[todo])]
        return points


def make_city(rng: np.random.Generator) -> City:
    """A city of about 16 by 8 km, whose zones are smallest where it is busiest."""
    angle = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    ripple = 1 + sum(0.05 * np.sin(k * angle + rng.uniform(0, 2 * np.pi)) for k in (3, 4, 7))
    outline = shapely.Polygon(np.c_[8 * np.cos(angle), 4 * np.sin(angle)] * np.c_[ripple, ripple])

    # A jittered sunflower spiral gives uneven zones, but no slivers.
    rank = np.arange(_ZONES)
    radius = 0.88 * ((rank + 0.5) / _ZONES) ** 0.62
    turn = rank * np.pi * (3 - np.sqrt(5)) + rng.normal(0, 0.12, _ZONES)
    seeds = np.c_[8 * radius * np.cos(turn), 4 * radius * np.sin(turn)]
    cells = shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=outline, ordered=True)
    zones = shapely.intersection(shapely.get_parts(cells), outline)
    shapely.prepare(zones)
    centres = shapely.get_coordinates(shapely.point_on_surface(zones))

    def spread(floor: float, *peaks: tuple[float, float, float]) -> Floats:
        bumps = sum(np.exp(-((centres - (x, y)) ** 2).sum(1) / (2 * km**2)) for x, y, km in peaks)
        weight = (floor + bumps) * rng.lognormal(0, 0.25, _ZONES)
        return np.asarray(weight / weight.sum())

    return City(
        zones,
        centres,
        homes=spread(0.08, (-4.5, 0.8, 1.5), (3.5, -1.8, 1.2)),
        jobs=spread(0.02, (0.3, 0.2, 1.0), (5.0, 1.5, 0.9)),
        leisure=spread(0.03, (-1.2, -0.8, 0.9)),
    )


def to_lonlat(km: Floats) -> Floats:
    """Positions (..., 2) as longitude and latitude, to about a metre."""
    return np.asarray(np.round(km / _KM_PER_DEGREE + np.array(_CENTRE), 5))
