"""Cities of a given size with generated demand, on real streets or on generated ones.

The paper's trips are not public. Each of its stand-ins has the paper's number of candidates,
groups, sites and trips, but the streets of another city.
"""

import hashlib
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import clipper_gpu as cg
from bench.instances.chessboard import write_streets
from bench.instances.public import public_file
from clipper_gpu.kernels.network import Network
from clipper_gpu.model.geography import Geography
from clipper_gpu.model.groups import Partition, ProposalGroups

CACHE = Path(__file__).resolve().parents[2] / "cache"
_RADIUS, _NEAR = 200_000, 60_000  # millimetres
_BLOCK = 135  # metres: a candidate then covers about as many points as in Heidelberg
_RECIPE = 1  # raise it when the way of building changes, so that no stale file is used


class Size(NamedTuple):
    """A city's counts, and how it is made."""

    city: str
    trips: int
    candidates: int
    budget: int
    groups: int
    grid: int
    streets: str | None
    """An extract in the public data, or None for generated streets."""
    thinning: float
    """One in so many grid points is a candidate, so that the budget cannot cover everything."""
    spread: float
    """The metres from the centre at which demand has halved."""
    points: int | None = None
    """The number of demand points. By default it is left to chance."""

    def shrunk(self) -> "Size":
        """The tiny city that stands for this one in small mode."""
        return Size(self.city, 2000, 1000, 12, 3, 10, None, 1.2, 300, self.points and 750)


_HEIDELBERG, _COLUMBUS = "heidelberg/heidelberg", "columbus/columbus_wide_c2015"
SIZES = {
    "BS": Size("Braunschweig", 243_649, 60_495, 600, 29, 10, _HEIDELBERG, 1.5, 2000),
    "MUC": Size("Munich", 4_958_963, 32_907, 1200, 16, 25, _HEIDELBERG, 3.4, 10_000),
    "BER": Size("Berlin", 12_306_947, 68_922, 1600, 36, 25, _COLUMBUS, 1.8, 12_000),
}
LIKE_FROZEN = Size("Generated", 234_194, 60_495, 600, 28, 10, None, 1, 2000, 45_163)


def city_of(size: Size) -> cg.Instance:
    """A new instance on each call. One on real streets is kept in the cache."""
    if size.streets is None:
        side = 2 + round((size.candidates * size.thinning * size.grid / (1.7 * _BLOCK)) ** 0.5)
        with tempfile.TemporaryDirectory() as folder:
            write_streets(Path(folder, "streets.osm.pbf"), side, _BLOCK)
            return build(size, Path(folder, "streets.osm.pbf"))
    recipe = hashlib.sha256(repr((_RECIPE, size)).encode()).hexdigest()[:8]
    path = CACHE / f"{size.city}-{recipe}.city"
    if not path.is_file():
        extract = public_file(f"{size.streets}.osm.pbf")
        print(f"Building the size of {size.city} on {extract.name}", file=sys.stderr)
        cg.save(build(size, extract), path)
    return cg.load(path)


def build(size: Size, extract: Path) -> cg.Instance:
    """Candidates around the centre of an OpenStreetMap extract, with generated demand."""
    from clipper_gpu.prep.candidates.grid import grid_candidates
    from clipper_gpu.prep.candidates.incidence import incidence, near_pairs
    from clipper_gpu.prep.streets.network import lay_out
    from clipper_gpu.prep.streets.sources.read import read_streets

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClipperWarning)
        layout = lay_out(read_streets(extract, None))
        grid = grid_candidates(layout, 1000 * size.grid)
    if len(grid.xy) < size.candidates:
        raise cg.ClipperError(
            f"{extract} has room for {len(grid.xy):,} candidates at {size.grid} m, and "
            f"{size.candidates:,} are needed. Take an extract of a larger area."
        )
    random = np.random.RandomState(0)  # the one generator whose stream NumPy will never change
    rows = _choose(grid.xy / 1000, size, random)
    network, count = _leading(grid.network, rows), size.candidates
    xy, streets = network.xy[:count], network.adjacency()
    endpoints = _endpoints(_density(xy / 1000, size.spread, random), size, random)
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


def _endpoints(density: np.ndarray, size: Size, random: np.random.RandomState) -> np.ndarray:
    """How many trips start or end at each candidate."""
    if size.points is None:
        return random.multinomial(2 * size.trips, density)
    rows = random.choice(len(density), size.points, replace=False, p=density)
    shares, endpoints = density[rows] / density[rows].sum(), np.zeros(len(density), int)
    endpoints[rows] = 1 + random.multinomial(2 * size.trips - size.points, shares)
    return endpoints


def _groups(xy: np.ndarray, count: int) -> np.ndarray:
    """Exactly `count` equal groups, by cutting across the longer side again and again."""
    codes = np.zeros(len(xy), int)
    if count > 1:
        half = count // 2
        order = np.argsort(xy[:, np.argmax(xy.std(axis=0))], kind="stable")
        low, high = np.split(order, [len(xy) * half // count])
        codes[low], codes[high] = _groups(xy[low], half), half + _groups(xy[high], count - half)
    return codes
