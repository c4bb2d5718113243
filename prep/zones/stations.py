"""Match existing stations, drawn as points, lines or polygons, to candidates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from clipper_gpu.prep.layers.layer import LONLAT, Geometry, Layer
from clipper_gpu.prep.layers.reproject import move_points
from clipper_gpu.prep.zones.candidate_index import Candidates

_ONE_PLACE = 10  # metres: the parts of one feature that lie closer are one station


class Station(NamedTuple):
    """A station and the candidate nearest to it."""

    name: str
    lon: float
    lat: float
    row: int | None
    """None if the station is far from the city."""
    metres: float | None
    """The straight line to that candidate; 0 if it lies in the station's polygon."""
    area: float
    shape: Geometry | None = None
    """In the candidates' CRS."""


def nearest_candidates(layer: Layer, candidates: Candidates) -> list[Station]:
    """One candidate per station: the nearest, or of several in a polygon the most central."""
    stations = []
    for row, shape in enumerate(candidates.project(layer.geometries, layer.crs)):
        if shape.is_empty:
            spot = shapely.get_coordinates(layer.geometries[row])[:1]
            lon, lat = np.nan_to_num(move_points(spot, layer.crs, LONLAT)[0]).tolist()
            stations.append(Station(layer.label(row), lon, lat, None, None, 0))
        else:
            stations += [_matched(layer.label(row), place, candidates) for place in _places(shape)]
    return stations


def _places(shape: Geometry) -> Iterator[Geometry]:
    parts = shapely.get_parts(shape)
    if len(parts) == 1 or shape.geom_type == "MultiPoint":
        yield from parts
    else:
        for cluster in shapely.get_parts(shapely.buffer(shape, _ONE_PLACE / 2)):
            yield shapely.union_all(parts[shapely.intersects(parts, cluster)])


def _matched(name: str, place: Geometry, candidates: Candidates) -> Station:
    rows, metres = candidates.stored.query_nearest(place, return_distance=True, all_matches=True)
    rows, centre = np.sort(rows), shapely.get_coordinates(place.centroid)
    row = rows[np.hypot(*(candidates.xy[rows] - centre).T).round(3).argmin()]
    lon, lat = move_points(centre, candidates.crs, LONLAT)[0].round(7).tolist()
    return Station(name, lon, lat, int(row), round(float(metres[0]), 3), place.area, place)
