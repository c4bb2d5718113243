"""The policy entries that need geometry. Only they pay for importing Shapely and PROJ."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Csr, Int32s
from clipper_gpu.kernels.errors import ClipperError, listing, warn
from clipper_gpu.model.cache import Recent
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.rules.entry import (
    Allowance,
    Exclusion,
    InputFile,
    Lock,
    Match,
    Miss,
    Place,
    Service,
)
from clipper_gpu.model.values import millimetres
from clipper_gpu.policy.schema import rings_of
from clipper_gpu.policy.scope import Scope
from clipper_gpu.prep.layers.bundle import Bundle, open_bundle
from clipper_gpu.prep.layers.geojson import polygon_of
from clipper_gpu.prep.layers.layer import Layer
from clipper_gpu.prep.layers.read import read_layer, warn_of_changes
from clipper_gpu.prep.zones.bans import ZoneOptions
from clipper_gpu.prep.zones.candidate_index import Candidates
from clipper_gpu.prep.zones.read import Zones, read_zones
from clipper_gpu.prep.zones.stations import Station, nearest_candidates

Entry = Mapping[str, Any]

DEFAULT_WITHIN = 50
_LARGE_STATION = 10_000  # square metres
_REMEMBERED_FILES = 16
_PINS = {"file": "sha256", "geographies": "geographies_sha256"}


@per_city
def candidates_of(city: Instance) -> Candidates:
    """The city's candidates with their spatial indexes, built once."""
    if (geography := city.geography) is None:
        raise ClipperError(
            "This city was made from arrays and has no positions, so geometry means nothing in it. "
            "Name its candidates by ids, or make the city with clipper prepare."
        )
    return Candidates(geography.crs, geography.xy, geography.lonlat)


def excluded_area(entry: Entry, scope: Scope, name: str, source: dict[str, Any]) -> Exclusion:
    """Resolve an [[exclude]] entry with a file, a circle or a polygon."""
    zones, files = _zones(entry, scope, name, source)
    report_zones(zones)
    source["forbidden"] = len(zones.rows)
    return Exclusion(name, zones.rows.copy(), zones.area, source, files)


def allowed_area(entry: Entry, scope: Scope, name: str, source: dict[str, Any]) -> Allowance:
    """Resolve an [[allow]] entry with a file, a circle or a polygon."""
    zones, files = _zones(entry, scope, name, source)
    if not len(zones.rows):
        raise ClipperError(
            f"No candidate lies in {name}, so it allows no site. Check that it is in this city, "
            "and its crs. Points and lines need a buffer."
        )
    report_zones(
        zones._replace(notes=tuple(n for n in zones.notes if n.code != "forbids_everything"))
    )
    source["allowed"] = len(zones.rows)
    return Allowance(name, zones.rows.copy(), zones.area, source, files)


def _zones(
    entry: Entry, scope: Scope, name: str, source: dict[str, Any]
) -> tuple[Zones, tuple[InputFile, ...]]:
    """Read an entry's area, and note in `source` what was read."""
    candidates = candidates_of(scope.city)
    options = ZoneOptions(
        **{
            k: entry[k]
            for k in ("layer", "crs", "where", "precedence", "vehicle_type")
            if k in entry
        },
        buffer=entry["circle"]["radius"] if "circle" in entry else entry.get("buffer", 0),
        as_of=scope.as_of,
        geographies=scope.path(entry["geographies"]) if "geographies" in entry else None,
    )
    bundles = _open_files(entry, scope)
    if bundles:
        key = repr(([bundle.files for bundle in bundles.values()], options))
        zones = _recent_zones(scope.city).get(
            key, lambda: read_zones(bundles["file"], candidates, options)
        )
    else:
        zones = read_zones(_inline_layer(entry, name), candidates, options)
    files = _input_files(entry, bundles)
    source |= _layer_record(zones.layer, bundles, files) | {
        "as_of": zones.as_of.isoformat() if zones.as_of else None,
        "zones": len(zones.layer),
        "area_m2": round(zones.area.area, 1),
    }
    return zones, files


def report_zones(zones: Zones) -> None:
    """Warn of all that was repaired, skipped or assumed in reading zones."""
    warn_of_changes(zones.layer)
    for note in zones.notes:
        warn(note)


def locked_stations(entry: Entry, scope: Scope, name: str, source: dict[str, Any]) -> Lock:
    """Resolve a [[lock]] entry with a file, a point or a polygon."""
    candidates, within = candidates_of(scope.city), entry.get("within", DEFAULT_WITHIN)
    layer, bundles = _places(entry, scope, name)
    stations = nearest_candidates(layer, candidates)
    matches, misses = [], []
    for label, lon, lat, row, metres, *_ in stations:
        label = label if bundles else name
        if row is None or metres is None or metres > within:
            misses.append(Miss(label, lon, lat, metres))
        else:
            matches.append(Match(label, lon, lat, scope.city.ids[row].item(), row, metres))
    if not matches:
        raise _all_missed(layer, misses, within, candidates)
    rows = np.unique([match.row for match in matches]).astype(np.int32)
    files = _input_files(entry, bundles)
    source |= _layer_record(layer, bundles, files) | {
        "within": within,
        "locked": len(rows),
        "matches": [match._asdict() for match in matches],
        "misses": [miss._asdict() for miss in misses],
    }
    lock = Lock(name, rows, tuple(matches), tuple(misses), source, files)
    _report_lock(lock, stations, within)
    return lock


def served_places(entry: Entry, scope: Scope, name: str, source: dict[str, Any]) -> Service:
    """Resolve a [[serve]] entry with a file, a point or a polygon."""
    city, candidates = scope.city, candidates_of(scope.city)
    assert city.geography is not None
    within = entry.get("within", city.geography.radius / 1000)
    layer, bundles = _places(entry, scope, name)
    places, reached, misses = [], [], []
    stations = nearest_candidates(layer, candidates)
    for station, rows in zip(stations, _within_a_walk(city, stations, within), strict=True):
        label = f"{station.name} of {name}" if bundles else name
        if len(rows):
            places.append(Place.named(label, city.ids[rows].tolist()))
            reached.append(rows)
        else:
            misses.append(Miss(station.name, station.lon, station.lat, station.metres))
    if not places:
        raise _all_missed(layer, misses, within, candidates)
    if misses:
        warn(
            f"{name}: no candidate lies within a walk of {within:g} m of {len(misses):,} of its "
            f"{len(stations):,} places. Not served: {_nearest_misses(misses)}. Raise within to "
            "reach them, unless they lie outside the city."
        )
    files = _input_files(entry, bundles)
    source |= _layer_record(layer, bundles, files) | {
        "within": within,
        "served": len(places),
        "misses": [miss._asdict() for miss in misses],
    }
    return Service(name, np.unique(np.concatenate(reached)), tuple(places), source, files)


def _within_a_walk(city: Instance, stations: list[Station], metres: float) -> list[Int32s]:
    """Per place, the candidates that are a straight step to the streets and a walk along them away.

    The step goes to the nearest node or candidate. It costs nothing to any node inside a polygon.
    """
    assert city.geography is not None
    shapes, limit = [station.shape for station in stations], millimetres(metres, "within")
    (owners, nodes), steps = _street_nodes(city).query_nearest(
        np.array(shapes, object), metres + 0.001, return_distance=True, all_matches=True
    )
    # The nearest node may lie in a passage, far along the streets from a candidate beside it.
    beside = [(n, s.row, s.metres) for n, s in enumerate(stations) if s.row is not None]
    more = np.array(beside, float).reshape(-1, 3).T
    owners, nodes = np.append(owners, more[0]).astype(int), np.append(nodes, more[1]).astype(int)
    steps = np.append(steps, more[2])
    walks = city.geography.walks_from_nodes(nodes, limit)
    pairs = walks.closer_than(limit + 1 - np.rint(1000 * steps).astype(np.int64)).pairs
    found = Csr.grouping(owners[pairs.owners()], len(stations), pairs.indices)
    return [np.unique(found.row(place)) for place in range(len(stations))]


@per_city
def _street_nodes(city: Instance) -> shapely.STRtree:
    assert city.geography is not None
    return shapely.STRtree(shapely.points((city.geography.network or city.geography).xy / 1000))


def _places(entry: Entry, scope: Scope, name: str) -> tuple[Layer, dict[str, Bundle]]:
    bundles = _open_files(entry, scope)
    drawn = bundles.get("file") or _inline_layer(entry, name)
    return read_layer(drawn, source_crs=entry.get("crs"), where=entry.get("where")), bundles


def _nearest_misses(misses: Sequence[Miss]) -> str:
    named = [
        f"{miss.name}, {'far away' if miss.metres is None else f'{miss.metres:,.0f} m'}"
        for miss in sorted(misses, key=lambda miss: (miss.metres is None, miss.metres))
    ]
    more = f"; and {len(named) - 5:,} more, all in the run's record" if len(named) > 5 else ""
    return "; ".join(named[:5]) + more


def _all_missed(layer: Layer, misses: list[Miss], within: float, city: Candidates) -> ClipperError:
    gaps = [miss.metres for miss in misses if miss.metres is not None]
    cure = (
        f"The nearest is {min(gaps):,.0f} m away: check the position, or raise within."
        if gaps
        else city.whereabouts(layer)
    )
    return ClipperError(f"No candidate lies within {within:g} m of {layer.name}. {cure}")


def _report_lock(lock: Lock, stations: list[Station], within: float) -> None:
    moves = [match.metres for match in lock.matches]
    logging.getLogger(__name__).info(
        f"{lock.name}: locked {len(moves):,} of {len(stations):,} stations, moved by "
        f"{np.median(moves):.1f} m in the median and {max(moves):.1f} m at most"
    )
    if lock.misses:
        warn(
            f"{lock.name}: no candidate lies within {within:g} m of {len(lock.misses):,} of its "
            f"{len(stations):,} stations. Not locked: {_nearest_misses(lock.misses)}. "
            "Raise within to reach them."
        )
    if split := [name for name, n in Counter(s.name for s in stations).items() if n > 1]:
        warn(f"{lock.name}: each part of {listing(split, 3)} is a station of its own.")
    if len(lock.rows) < len(moves):
        warn(f"{lock.name}: {len(moves):,} stations share {len(lock.rows):,} nearest candidates.")
    if any(station.area > _LARGE_STATION for station in stations):
        warn(f"{lock.name} has a polygon of over a hectare. Each polygon locks only one site.")


def _inline_layer(entry: Entry, name: str) -> Layer:
    if "polygon" in entry:
        shape = polygon_of([np.array(ring, float) for ring in rings_of(entry["polygon"])])
    else:
        shape = shapely.Point(
            entry.get("point") or (entry["circle"]["lon"], entry["circle"]["lat"])
        )
    return Layer.from_columns(f'"{name}"', [shape], {}, "", "inline")


def _open_files(entry: Entry, scope: Scope) -> dict[str, Bundle]:
    """The files of an entry by their keys, each checked against its pin."""
    bundles = {}
    for key, pin in _PINS.items():
        if key in entry:
            bundle = open_bundle(
                scope.path(entry[key]), entry.get("layer") if key == "file" else None
            )
            for path in bundle.files:
                scope.check_inside(path, path.name)
            if entry.get(pin, bundle.sha256) != bundle.sha256:
                raise ClipperError(
                    f"{entry[key]} has changed: its SHA-256 is {bundle.sha256}, but the policy "
                    f"pins the checksum {entry[pin]}. Restore the file, or review it with "
                    f"clipper register and update {pin}."
                )
            bundles[key] = bundle
    return bundles


def _input_files(entry: Entry, bundles: dict[str, Bundle]) -> tuple[InputFile, ...]:
    return tuple(
        InputFile(
            str(PurePosixPath(entry[key].replace("\\", "/")).with_name(path.name))
            if n
            else entry[key],
            path.absolute(),
            digest,
        )
        for key, bundle in bundles.items()
        for n, (path, digest) in enumerate(bundle.files.items())
    )


def _layer_record(
    layer: Layer, bundles: dict[str, Bundle], files: tuple[InputFile, ...]
) -> dict[str, Any]:
    return {
        "sha256": None,
        **{_PINS[key]: bundle.sha256 for key, bundle in bundles.items()},
        "files": {file.name: file.sha256 for file in files},
        "format": layer.format,
        "crs": layer.crs,
        "repairs": list(layer.repairs),
        "skipped": dict(layer.skipped),
    }


@per_city
def _recent_zones(city: Instance) -> Recent[str, Zones]:
    """Spare a series of edits from parsing the same bytes again. A key holds their checksums."""
    return Recent(_REMEMBERED_FILES)
