"""The junctions of a line layer, which draws streets but does not say where they meet."""

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.errors import warn
from clipper_gpu.prep.streets.tags import Kind
from clipper_gpu.prep.streets.ways import Ways

_GAP = 500  # millimetres by which a line may miss the one that it was drawn to meet
_TOUCH = 20  # millimetres within which a vertex lies on another line, rounding allowed for


def with_junctions(ways: Ways, name: str) -> Ways:
    """Join lines that touch or cross without a shared vertex, where they were meant to meet."""
    return _join_touches(_join_crossings(ways, name))


def _degrees(ways: Ways) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
    return np.bincount(ways.ends.ravel(), minlength=len(ways.xy))


def _reaches(ways: Ways) -> Int64s:
    """How near each node must be to a line to meet it."""
    return np.where(_degrees(ways) == 1, _GAP, _TOUCH)


def _join_crossings(ways: Ways, name: str) -> Ways:
    """In a layer that has vertices at most of its junctions, the other crossings are bridges."""
    ground = np.flatnonzero(ways.kinds != Kind.PASSAGE)
    lines = ways.lines(ground)
    one, other = shapely.STRtree(lines).query(lines, "crosses")
    order = np.lexsort((other, one))
    one, other = np.compress(one[order] < other[order], [one[order], other[order]], axis=1)
    xy = shapely.get_coordinates(shapely.centroid(shapely.intersection(lines[one], lines[other])))
    # A line that ends just past another, or has a vertex on it, touches it.
    ends = ways.ends[ground[np.column_stack([one, other])]].reshape(-1, 4)
    real = (np.linalg.norm(ways.xy[ends] - xy[:, None], axis=2) > _reaches(ways)[ends]).all(axis=1)
    count = int(real.sum())
    if not count:
        return ways
    crossings = f"Lines of {name} cross in {count:,} places without a shared vertex."
    if count <= np.count_nonzero(_degrees(ways) > 2):
        warn(f"{crossings} Other junctions have one, so these are taken as bridges or tunnels.")
        return ways
    warn(f"{crossings} They are joined there. To keep a line apart, give it bridge=yes.")
    edges = ground[np.concatenate([one[real], other[real]])]
    ways, nodes = ways.cut(ways.feet(edges, np.tile(xy[real], (2, 1))))
    return ways.with_edges(nodes[:count], nodes[count:], Kind.PASSAGE)


def _join_touches(ways: Ways) -> Ways:
    """Join a loose end to any line beside it, and another vertex to a line on the same ground."""
    tree = shapely.STRtree(ways.lines(np.arange(len(ways.ends))))
    nodes, edges = tree.query(shapely.points(ways.xy), "dwithin", distance=_reaches(ways))
    ground = ways.kinds != Kind.PASSAGE
    on_ground = np.bincount(ways.ends[ground].ravel(), minlength=len(ways.xy)) > 0
    meant = (_degrees(ways)[nodes] == 1) | (on_ground[nodes] & ground[edges])
    meant &= (ways.ends[edges] != nodes[:, None]).all(axis=1)
    order = np.lexsort((edges[meant], nodes[meant]))
    nodes, edges = nodes[meant][order], edges[meant][order]
    ways, feet = ways.cut(ways.feet(edges, ways.xy[nodes]))
    return ways.with_edges(nodes, feet, Kind.PASSAGE)
