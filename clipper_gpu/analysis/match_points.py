"""Find a city's candidates for sites that come from elsewhere: a file, or another city's plan."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_gpu.files.atomic import PathLike
from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.model.arguments import expect_city
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.entry import Match, Miss
from clipper_gpu.model.rules.id_lists import rows_as_written
from clipper_gpu.model.values import millimetres
from clipper_gpu.prep.files.documents import decode, local_path, read_bytes
from clipper_gpu.storage.run import altered_files, read_record
from clipper_gpu.storage.run_files import SITES_GEOJSON
from clipper_gpu.storage.run_record import altered

WITHIN = 50
"""The metres by which a point may move to its candidate, as for a [[lock]] entry."""


@dataclass(frozen=True, eq=False)
class Matching:
    """Points and the candidates that stand for them.

    Attributes
    ----------
    rows : numpy.ndarray
        The candidates, each once, in the order of the points. Two points may share one.
    matches, misses : tuple
        The points that found a candidate, with their moves in a straight line, and those that did
        not. Both are empty where sites were found by id alone.
    """

    rows: Int64s
    matches: tuple[Match, ...] = ()
    misses: tuple[Miss, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {
            "matches": [match._asdict() for match in self.matches],
            "misses": [miss._asdict() for miss in self.misses],
        }


def match_points(
    city: Instance,
    points: Any,
    *,
    within: float = WITHIN,
    layer: str | None = None,
    crs: object = None,
    where: Mapping[str, object] | None = None,
) -> Matching:
    """Move each station to the nearest candidate, as a [[lock]] entry does.

    Parameters
    ----------
    points : path, GeoDataFrame or Shapely geometry
        Points or small polygons. For a city made from arrays, a CSV file with a column `id`.
    within : float
        The longest move in metres. A station with no candidate that near is a miss.
    layer, crs, where : optional
        The layer, the CRS of a source that states none, and a filter on attributes.
    """
    if expect_city(city).geography is None:
        return _by_id(city, _read_ids(points))
    from clipper_gpu.policy.geometry import candidates_of
    from clipper_gpu.prep.layers.read import read_layer
    from clipper_gpu.prep.zones.stations import nearest_candidates

    found, candidates = (
        read_layer(points, layer=layer, source_crs=crs, where=where),
        candidates_of(city),
    )
    stations = nearest_candidates(found, candidates)
    if any(station.area > 10_000 for station in stations):
        warn(f"{found.name} has a polygon of over a hectare. Each polygon counts as one site.")
    far = candidates.whereabouts(found) if all(s.row is None for s in stations) else ""
    return _within(city, [station[:5] for station in stations], within, found.name, far)


def match_plan(city: Instance, plan: Plan, *, within: float = WITHIN) -> Matching:
    """Find the sites of a plan in another city. See `match_sites`."""
    lonlat = plan.city.lonlat
    places = None if lonlat is None else lonlat[plan.sites].tolist()
    return match_sites(city, plan.ids.tolist(), places, within=within)


def match_run(city: Instance, folder: PathLike, *, within: float = WITHIN) -> Matching:
    """Find the sites of a stored run in another city. The run's own city is not needed."""
    path, record = read_record(folder)
    if faults := altered_files(path, record):
        raise altered(path, "; ".join(f"{name} {fault}" for name, fault in faults.items()))
    sites = [f["properties"] for f in json.loads(read_bytes(path / SITES_GEOJSON))["features"]]
    places = [(site["lon"], site["lat"]) for site in sites if site["lon"] is not None]
    return match_sites(city, [site["id"] for site in sites], places or None, within=within)


def match_sites(
    city: Instance,
    ids: Sequence[Label],
    lonlat: Sequence[Sequence[float]] | None,
    *,
    within: float = WITHIN,
) -> Matching:
    """Find sites by id where the id names the same place, and else by position.

    If either side has no positions, the ids alone decide, and an unknown one is an error.
    """
    if city.lonlat is None or lonlat is None or not len(ids):
        return _by_id(city, ids)
    known = {name: row for row, name in enumerate(city.ids.tolist())}
    stations: list[tuple[str, float, float, int | None, float | None]] = []
    for name, (lon, lat) in zip(ids, lonlat, strict=True):
        row = known.get(name)
        if row is not None and np.abs(city.lonlat[row] - (lon, lat)).max() < 1e-6:
            stations.append((str(name), lon, lat, row, 0.0))
        else:
            stations.append((str(name), lon, lat, *nearest_candidate(city, lon, lat)))
    return _within(city, stations, within, "the plan", "Is it a plan for another place?")


def nearest_candidate(city: Instance, lon: float, lat: float) -> tuple[int | None, float | None]:
    """The row nearest to a position and the metres to it. Two Nones if that is over 100 km."""
    from scipy.spatial import KDTree

    from clipper_gpu.prep.layers.layer import LONLAT
    from clipper_gpu.prep.layers.reproject import move_points

    geography = city.geography
    assert geography is not None
    # Far from its home a projection folds over, so the degrees are asked first.
    if np.abs((geography.lonlat[0] - (lon, lat) + 180) % 360 - 180).max() > 10:
        return None, None
    tree = city.derived(KDTree, lambda: KDTree(geography.xy / 1000, balanced_tree=False))
    metres, row = tree.query(move_points(np.array([[lon, lat]]), LONLAT, geography.crs)[0])
    return (int(row), round(float(metres), 3)) if metres <= 100_000 else (None, None)


def _within(
    city: Instance,
    stations: Sequence[tuple[str, float, float, int | None, float | None]],
    within: float,
    source: str,
    far: str,
) -> Matching:
    limit, matches, misses = millimetres(within, "within") / 1000, [], []
    for name, lon, lat, row, metres in stations:
        if row is None or metres is None or metres > limit:
            misses.append(Miss(name, lon, lat, metres))
        else:
            matches.append(Match(name, lon, lat, city.ids[row].item(), row, metres))
    if not matches:
        gaps = [miss.metres for miss in misses if miss.metres is not None]
        cure = f"The nearest is {min(gaps):,.0f} m away: raise --within." if gaps else far
        raise ClipperError(f"No candidate lies within {limit:g} m of any site of {source}. {cure}")
    rows = list(dict.fromkeys(match.row for match in matches))
    if misses:
        warn(
            f"{len(misses):,} of the {len(stations):,} sites of {source} have no candidate within "
            f"{limit:g} m and are left out. Raise --within to reach them."
        )
    if len(rows) < len(matches):
        warn(f"{len(matches):,} sites of {source} share {len(rows):,} nearest candidates.")
    return Matching(np.array(rows, np.int64), tuple(matches), tuple(misses))


def _by_id(city: Instance, ids: Sequence[Label]) -> Matching:
    rows = rows_as_written(city, ids, "site").tolist()
    return Matching(np.array(list(dict.fromkeys(rows)), np.int64))


def _read_ids(source: PathLike) -> list[str]:
    """The column `id` of a CSV file, whatever its delimiter and whatever stands above it."""
    cure = (
        "This city was made from arrays and has no positions, so give a CSV file with a column id."
    )
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise ClipperError(cure)
    path = local_path(source)
    text = decode(read_bytes(path, 256 * 2**20), str(path))
    for delimiter in ",;\t|":
        try:
            table = list(
                csv.reader(
                    io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
                )
            )
        except csv.Error:
            continue
        for line, row in enumerate(table[:30]):
            if "id" in (header := [cell.strip().casefold() for cell in row]):
                return _column(table[line + 1 :], header.index("id"), str(path))
    raise ClipperError(f"{path} has no column id. {cure}")


def _column(rows: list[list[str]], column: int, name: str) -> list[str]:
    ids = [row[column].strip() if column < len(row) else "" for row in rows if "".join(row).strip()]
    if not ids or not all(ids):
        raise ClipperError(f"{name} has no sites, or a row without an id. Give one id per row.")
    return ids
