"""Paths across the public car parks in which the map draws none."""

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.prep.streets.network import Layout
from clipper_gpu.prep.streets.tags import Kind
from clipper_gpu.prep.streets.ways import Ways, components

_ENTRANCE = 30_000  # the most millimetres from a car park to the way that serves it
_LARGEST = 100_000 * 1000**2  # ten hectares without one aisle is a mistake in the map


def with_car_parks(layout: Layout, grid: int) -> Ways:
    """Lay a lattice of cell centres over each such car park and link it to the nearest way.

    One link per lattice means that no walk between other places gets shorter.
    """
    ways, lots = layout.ways, shapely.get_parts(shapely.normalize(layout.parking))
    ground = np.flatnonzero(ways.kinds != Kind.PASSAGE)
    if not len(lots) or not len(ground):
        return ways
    # A street that a car park merely borders is no aisle.
    crossed = shapely.STRtree(ways.lines(ground)).query(shapely.buffer(lots, -500), "intersects")
    lots = np.delete(lots, crossed[0])
    lots = lots[shapely.area(lots) <= _LARGEST]
    if not len(lots):
        return ways
    xy = np.unique(np.concatenate([_centres(lot, grid) for lot in lots]), axis=0)
    links = _neighbours(xy, grid)
    lattices = components(links, len(xy))
    near, spots = ways.nearest(xy, ground, _ENTRANCE)
    squares = ((ways.positions(spots) - xy[near]) ** 2).sum(axis=1)
    order = np.argsort(squares, kind="stable")
    served, firsts = np.unique(lattices[near[order]], return_index=True)
    entrances = order[firsts]

    kept = np.isin(lattices, served)
    ways, feet = ways.cut(spots.take(entrances))
    ways, added = ways.with_nodes(xy[kept])
    nodes = added[0] + np.cumsum(kept) - 1 if len(added) else np.zeros(len(xy), np.int64)
    tails, heads = nodes[links[kept[links[:, 0]]]].T
    return (
        ways.with_edges(feet, nodes[near[entrances]], Kind.PASSAGE)
        .with_edges(tails, heads, Kind.PASSAGE)
        .with_edges(added, added, Kind.FOOTWAY)  # an edge of no length offers just its node
    )


def _centres(lot: shapely.Polygon, grid: int) -> Int64s:
    """The cell centres in a car park, or one point of it if it holds none."""
    left, bottom, right, top = (int(bound // grid) for bound in lot.bounds)
    cells = np.mgrid[left : right + 1, bottom : top + 1].reshape(2, -1).T
    xy = cells * grid + grid // 2
    xy = xy[shapely.contains_xy(lot, xy)]
    return np.asarray(xy if len(xy) else lot.point_on_surface().coords).astype(np.int64)


def _neighbours(xy: Int64s, grid: int) -> Int64s:
    """The pairs of points that are side by side or corner to corner."""
    numbers = {(x, y): number for number, (x, y) in enumerate(xy.tolist())}
    pairs = [
        (number, numbers[other])
        for (x, y), number in numbers.items()
        for other in ((x, y + grid), (x + grid, y - grid), (x + grid, y), (x + grid, y + grid))
        if other in numbers
    ]
    return np.array(pairs, np.int64).reshape(-1, 2)
