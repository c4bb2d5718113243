"""Candidates on a grid along the ways that have room for a parking site."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from clipper_gpu.kernels.arrays import Bools, Csr, Floats, Int64s, Ints
from clipper_gpu.kernels.cpu.spatial.dijkstra import thin_out
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.kernels.network import Network
from clipper_gpu.prep.candidates.ids import geohashes, location_ids
from clipper_gpu.prep.files.documents import Json
from clipper_gpu.prep.streets.car_parks import with_car_parks
from clipper_gpu.prep.streets.network import Layout
from clipper_gpu.prep.streets.tags import Kind
from clipper_gpu.prep.streets.ways import Spots, Ways, dots, straight_lengths

MOST_CANDIDATES = 5_000_000

_BESIDE = 15_000  # the most millimetres from a street's centre line to its drawn sidewalk


class Candidates(NamedTuple):
    """The candidates in row order. They are the first nodes of the network."""

    network: Network
    lonlat: Floats
    ids: NDArray[np.str_]
    conflicts: Csr
    notes: dict[str, Json]
    """What became of the input, as plain JSON values."""
    stands: int
    """Endpoints snap to this many first nodes: the candidates, and any grid between them."""

    @property
    def xy(self) -> Int64s:
        return self.network.xy[: len(self.ids)]


def grid_candidates(layout: Layout, grid: int) -> Candidates:
    """Place about one candidate per `grid` millimetres of the ways that have room."""
    check_grid(layout, grid)
    ways = with_car_parks(layout, grid)
    spots = grid_spots(ways, grid, partial(_has_room, layout, ways, grid))
    if not len(spots.edges):
        raise ClipperError(
            f"{layout.name} has no place for a candidate"
            f"{'' if layout.boundary is None else ' inside the boundary'}: no sidewalk, footway, "
            "ordinary street or public parking outside restricted areas. Use a wider extract, or "
            "bring your own with --candidates."
        )
    lonlat = layout.projection.lonlat(ways.positions(spots))
    codes = geohashes(lonlat)
    order = np.argsort(codes, kind="stable")
    notes = _tally(ways.kinds[spots.edges], layout.name)
    ways, nodes = ways.cut(spots.take(order))
    ids = location_ids(codes[order])
    return Candidates(ways.network(nodes), lonlat[order], ids, Csr.from_lists([]), notes, len(ids))


def grid_spots(ways: Ways, grid: int, allowed: Callable[[Spots, Int64s], Bools]) -> Spots:
    """About one of the allowed spots per `grid` millimetres of way at ground level.

    In every cell that it passes, an edge offers its spot nearest to the cell's centre. Offers are
    taken from the most central on, unless a short walk leads to one already taken. It is the walk
    that counts, so two unconnected paths in one cell are both served.
    """
    spots, cells = _offers(ways, np.flatnonzero(ways.kinds != Kind.PASSAGE), grid)
    xy = ways.positions(spots)
    offers = np.flatnonzero(allowed(spots, xy))
    spots, xy, cells = spots.take(offers), xy.take(offers, axis=0), cells.take(offers, axis=0)
    off_centre = xy - cells * grid - grid // 2
    order = np.argsort(dots(off_centre, off_centre), kind="stable")
    # The nodes stay in the order of their edges, which keeps each walk in the cache.
    trial, nodes = ways.cut(spots)
    numbers = (cells[:, 0] << 32) + cells[:, 1]
    kept = thin_out(trial.network(nodes).adjacency(), order, numbers, grid * 7 // 10, 2 * grid)
    return spots.take(order[kept[order]])


def check_grid(layout: Layout, grid: int) -> None:
    """Refuse a grid with too many points, before any is placed."""
    ways = layout.ways
    length = int(straight_lengths(ways.xy, ways.ends[ways.kinds != Kind.PASSAGE]).sum())
    expected = length / grid + layout.parking.area / grid**2
    if expected > MOST_CANDIDATES:
        raise ClipperError(
            f"A grid of {grid / 1000:g} m over the {length / 1e6:,.0f} km of ways in {layout.name} "
            f"has about {expected:,.0f} points, and the limit is {MOST_CANDIDATES:,}. Use a "
            "coarser --grid, or cut out a smaller area with --boundary."
        )


def _offers(ways: Ways, edges: Int64s, grid: int) -> tuple[Spots, Int64s]:
    """Cut the edges at the grid's lines. Returns each piece's most central spot, and its cell."""
    start, stop = ways.corners(edges)
    owners, cuts = [np.arange(len(edges))], [np.zeros(len(edges))]
    for here, there in zip(start.T, stop.T, strict=True):
        first = np.minimum(here, there) // grid + 1
        counts = np.maximum((np.maximum(here, there) - 1) // grid + 1 - first, 0)
        owner = np.repeat(owners[0], counts)
        lines = np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner]
        owners.append(owner)
        cuts.append((lines * grid - here[owner]) / (there - here)[owner])
    owner, low = np.concatenate(owners), np.concatenate(cuts)
    order = np.argsort(owner << 32 | (low * 2**32).astype(np.int64), kind="stable")
    owner, low = owner[order], low[order]
    high = np.where(np.diff(owner, append=-1) == 0, np.roll(low, -1), 1)
    start, stop = ways.corners(edges[owner])
    middles = start + (stop - start) * ((low + high) / 2)[:, None]
    cells = np.floor(middles / grid).astype(np.int64)
    feet = ways.feet(edges[owner], cells * grid + grid // 2)
    return Spots(feet.edges, np.clip(feet.fractions, low, high)), cells


def _has_room(layout: Layout, ways: Ways, grid: int, spots: Spots, xy: Int64s) -> Bools:
    kinds = ways.kinds[spots.edges]
    room: Bools = layout.within_boundary(xy) & ~shapely.contains_xy(layout.restricted, xy)
    lanes = room & (kinds == Kind.LANE)
    room[lanes] = shapely.contains_xy(layout.parking, xy[lanes])
    streets = np.flatnonzero(room & (kinds == Kind.STREET))
    room[_beside_sidewalk(ways, grid, spots, xy, streets)] = False
    return room


def _beside_sidewalk(ways: Ways, grid: int, spots: Spots, xy: Int64s, asked: Int64s) -> Int64s:
    """Those of the asked offers that have a sidewalk near, which is joined to their street."""
    offered = np.flatnonzero(ways.kinds[spots.edges] == Kind.SIDEWALK)
    if not len(offered):
        return offered
    parts = ways.components()[ways.ends[:, 0]]
    own = parts[spots.edges]
    # Every point of a sidewalk has an offer within a cell's diagonal, so the nearest offer
    # settles most cases. The rest are measured against the lines themselves.
    apart, nearest = KDTree(xy[offered], balanced_tree=False).query(
        xy[asked], distance_upper_bound=_BESIDE + 1.5 * grid
    )
    found = np.isfinite(apart)
    asked, apart, nearest = asked[found], apart[found], offered[nearest[found]]
    certain = (apart < _BESIDE - 1) & (own[asked] == own[nearest])
    unsure, sidewalks = asked[~certain], np.flatnonzero(ways.kinds == Kind.SIDEWALK)
    tree = shapely.STRtree(ways.lines(sidewalks))
    near, beside = tree.query(shapely.points(xy[unsure]), "dwithin", distance=_BESIDE)
    joined = own[unsure[near]] == parts[sidewalks[beside]]
    return np.concatenate([asked[certain], unsure[near[joined]]])


def _tally(kinds: Ints, name: str) -> dict[str, Json]:
    on_streets = int(np.count_nonzero(kinds == Kind.STREET))
    if 2 * on_streets > len(kinds):
        warn(
            f"Few sidewalks are mapped in {name}, so {on_streets / len(kinds):.0%} of the "
            "candidates stand on the centre lines of ordinary streets. Check on site that a "
            "chosen one has room."
        )
    return {"on_streets_without_mapped_sidewalk": on_streets}
