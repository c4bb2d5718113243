"""Generated input files: a chessboard of footways, trips around its corners, and zones on it."""

import json
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

SOUTH_WEST = np.array([8.9, 49.4])
_METRE = 1 / np.array([72_000, 111_200])  # in degrees, at that place


class Inputs(NamedTuple):
    """What `clipper prepare` reads, and an older and a newer GBFS zone feed."""

    name: str
    streets: Path
    positions: Path
    zones: tuple[Path, Path]


def write_streets(path: Path, side: int, block: float = 100) -> np.ndarray:
    """Write `side` × `side` uneven corners, `block` metres apart, and return their degrees."""
    import osmium

    random = np.random.RandomState(0)
    numbers = np.arange(1, side * side + 1).reshape(side, side)
    corners = np.array(list(product(range(side), repeat=2))) + random.normal(0, 0.1, (side**2, 2))
    lonlat = SOUTH_WEST + corners * block * _METRE
    with osmium.SimpleWriter(path) as writer:
        for number, location in enumerate(lonlat.tolist(), 1):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=location))
        for number, nodes in enumerate([*numbers.tolist(), *numbers.T.tolist()], 1):
            way = osmium.osm.mutable.Way(id=number, nodes=nodes, tags={"highway": "footway"})
            writer.add_way(way)
    return lonlat


def positions(corners: np.ndarray, count: int) -> np.ndarray:
    """Degrees of points around the corners, unevenly many at each."""
    random = np.random.RandomState(0)
    busy = random.lognormal(0, 1, len(corners))
    near = corners[random.choice(len(corners), count, p=busy / busy.sum())]
    return near + random.normal(0, 40, near.shape) * _METRE


def small_inputs(folder: Path) -> Inputs:
    """Write a town of about 900 candidates."""
    streets, points = folder / "streets.osm.pbf", folder / "positions.csv"
    lonlat = positions(write_streets(streets, 8), 2000)
    np.savetxt(points, lonlat, "%.7f", ",", header="lon,lat", comments="")
    zones = _write_ban(folder / "old.json", 150), _write_ban(folder / "new.json", 300)
    return Inputs("a generated town", streets, points, zones)


def _write_ban(path: Path, metres: float) -> Path:
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    ring = (SOUTH_WEST + (100 + square * metres) * _METRE).tolist()
    zone = {
        "type": "Feature",
        "geometry": {"type": "MultiPolygon", "coordinates": [[ring]]},
        "properties": {"rules": [{"ride_allowed": False, "ride_through_allowed": True}]},
    }
    data = {"geofencing_zones": {"type": "FeatureCollection", "features": [zone]}}
    feed = {"last_updated": 1_700_000_000, "ttl": 0, "version": "2.3", "data": data}
    path.write_text(json.dumps(feed), encoding="utf-8")
    return path
