"""Instances at the paper's three sizes: real streets, generated demand. And a published one.

The paper's trips are not public. Each instance has the paper's number of candidates, groups, sites
and trips, but the streets of another city. `python -m bench.instances` builds them into cache/.
"""

import csv
import hashlib
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import clipper_gpu as cg
from bench.instances.heidelberg import data_folder
from clipper_gpu.kernels.network import Network
from clipper_gpu.model.geography import Geography
from clipper_gpu.model.groups import Partition, ProposalGroups

CACHE = Path(__file__).resolve().parents[2] / "cache"
_RADIUS, _NEAR = 200_000, 60_000  # millimetres
_RECIPE = 1  # raise it when the way of building changes, so that no stale file is used


class Size(NamedTuple):
    """One of the paper's cities, and how its stand-in is made."""

    city: str
    trips: int
    candidates: int
    budget: int
    groups: int
    grid: int
    streets: str
    thinning: float
    """One in so many grid points is a candidate, so that the budget cannot cover everything."""
    spread: float
    """The metres from the centre at which demand has halved."""


_HEIDELBERG, _COLUMBUS = "heidelberg/heidelberg", "columbus/columbus_wide_c2015"
SIZES = {
    "BS": Size("Braunschweig", 243_649, 60_495, 600, 29, 10, _HEIDELBERG, 1.5, 2000),
    "MUC": Size("Munich", 4_958_963, 32_907, 1200, 16, 25, _HEIDELBERG, 3.4, 10_000),
    "BER": Size("Berlin", 12_306_947, 68_922, 1600, 36, 25, _COLUMBUS, 1.8, 12_000),
}


def paper_sized(name: str) -> cg.Instance:
    """The stand-in for "BS", "MUC" or "BER", from the cache if it is there."""
    size = SIZES[name]
    recipe = hashlib.sha256(repr((_RECIPE, size)).encode()).hexdigest()[:8]
    path = CACHE / f"{name}-{recipe}.city"
    if not path.is_file():
        print(f"Building {name} on the streets of {size.streets}", file=sys.stderr)
        cg.save(_build(size), path)
    return cg.load(path)


def _build(size: Size) -> cg.Instance:
    from clipper_gpu.prep.candidates.grid import grid_candidates
    from clipper_gpu.prep.candidates.incidence import incidence, near_pairs
    from clipper_gpu.prep.streets.network import lay_out
    from clipper_gpu.prep.streets.sources.read import read_streets

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClipperWarning)
        layout = lay_out(read_streets(data_folder() / f"{size.streets}.osm.pbf", None))
        grid = grid_candidates(layout, 1000 * size.grid)
    random = np.random.RandomState(0)  # the one generator whose stream NumPy will never change
    rows = _choose(grid.xy / 1000, size, random)
    network, count = _leading(grid.network, rows), size.candidates
    xy, streets = network.xy[:count], network.adjacency()
    endpoints = random.multinomial(2 * size.trips, _density(xy / 1000, size.spread, random))
    demand = np.flatnonzero(endpoints).astype(np.int32)
    groups = Partition.from_labels(_groups(xy, size.groups), count)
    crs = layout.projection.crs
    return cg.Instance(
        incidence=incidence(streets, count, demand, _RADIUS),
        units=endpoints[demand].astype(np.int64),
        scale=1,
        ids=grid.ids[rows],
        groups=groups,
        proposal_groups=ProposalGroups.from_partition(groups),
        near=near_pairs(streets, count, _NEAR),
        near_limit=_NEAR,
        geography=Geography(crs, xy, grid.lonlat[rows], demand, _RADIUS, network=network),
        provenance={"demand": "generated", **size._asdict()},
    )


def _from_centre(xy: np.ndarray) -> np.ndarray:
    return np.linalg.norm(xy - np.median(xy, axis=0), axis=1)


def _choose(xy: np.ndarray, size: Size, random: np.random.RandomState) -> np.ndarray:
    """A random sample of the grid points nearest to the centre."""
    central = np.argsort(_from_centre(xy), kind="stable")[: round(size.candidates * size.thinning)]
    return np.sort(random.choice(central, size.candidates, replace=False))


def _leading(network: Network, rows: np.ndarray) -> Network:
    """The same streets with the given nodes first, where a city's candidates must stand."""
    order = np.concatenate([rows, np.setdiff1d(np.arange(len(network.xy)), rows)])
    ends = np.argsort(order).astype(np.int32)[network.ends]
    return Network(network.xy[order], ends, network.millimetres)


def _density(xy: np.ndarray, spread: float, random: np.random.RandomState) -> np.ndarray:
    """Demand that falls off from the centre, with 200 hot spots, and uneven from door to door."""
    spots = np.zeros(len(xy))
    for centre in random.choice(len(xy), 200):
        width, height = random.uniform(60, 400), random.lognormal(0, 1)
        spots += height * np.exp(-np.square(xy - xy[centre]).sum(axis=1) / (2 * width**2))
    falling = 1 / (1 + (_from_centre(xy) / spread) ** 2)
    density = falling * (1 + spots) * random.lognormal(0, 0.8, len(xy))
    return density / density.sum()


def _groups(xy: np.ndarray, count: int) -> np.ndarray:
    """Exactly `count` equal groups, by cutting across the longer side again and again."""
    codes = np.zeros(len(xy), int)
    if count > 1:
        half = count // 2
        order = np.argsort(xy[:, np.argmax(xy.std(axis=0))], kind="stable")
        low, high = np.split(order, [len(xy) * half // count])
        codes[low], codes[high] = _groups(xy[low], half), half + _groups(xy[high], count - half)
    return codes


def san_francisco(data: Path | None = None) -> cg.Instance:
    """The example of spopt: 16 stores, 205 tracts, and 5,000 m along the streets."""
    (file,) = ((data or data_folder()) / "covering" / "spopt_sf").glob("SF_network_distance*.csv")
    with file.open(encoding="utf-8", newline="") as stream:
        table = list(csv.DictReader(stream))
    stores, rows = np.unique([line["name"] for line in table], return_inverse=True)
    tracts, columns = np.unique([line["DestinationName"] for line in table], return_inverse=True)
    coverage, people = np.zeros((len(stores), len(tracts)), bool), np.zeros(len(tracts))
    coverage[rows, columns] = [float(line["distance"]) <= 5000 for line in table]
    people[columns] = [float(line["demand"]) for line in table]
    return cg.Instance.from_arrays(coverage, people, ids=stores)
