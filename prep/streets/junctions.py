"""The junctions of a line layer, which draws streets but does not say where they meet."""

import numpy as np
import shapely

from clipper_gpu.kernels.errors import warn
from clipper_gpu.prep.streets.tags import Kind
from clipper_gpu.prep.streets.ways import Ways

_GAP = 500  # millimetres by which a line may miss the one that it was drawn to meet


def with_junctions(ways: Ways, name: str) -> Ways:
    """Join lines that touch or cross without a shared vertex, where they were meant to meet."""
    return _join_loose_ends(_join_crossings(ways, name))


def _degrees(ways: Ways) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
    return np.bincount(ways.ends.ravel(), minlength=len(ways.xy))


def _join_crossings(ways: Ways, name: str) -> Ways:
    """In a layer that has vertices at most of its junctions, the other crossings are bridges."""
    ground = np.flatnonzero(ways.kinds != Kind.PASSAGE)
    lines = ways.lines(ground)
    one, other = shapely.STRtree(lines).query(lines, "crosses")
    order = np.lexsort((other, one))
    one, other = np.compress(one[order] < other[order], [one[order], other[order]], axis=1)
    xy = shapely.get_coordinates(shapely.centroid(shapely.intersection(lines[one], lines[other])))
    # A line that ends just past another is a loose end, not a crossing.
    ends = ways.ends[ground[np.column_stack([one, other])]].reshape(-1, 4)
    close = np.linalg.norm(ways.xy[ends] - xy[:, None], axis=2) <= _GAP
    real = ~(close & (_degrees(ways)[ends] == 1)).any(axis=1)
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


def _join_loose_ends(ways: Ways) -> Ways:
    loose = np.flatnonzero(_degrees(ways) == 1)
    tree = shapely.STRtree(ways.lines(np.arange(len(ways.ends))))
    points, edges = tree.query(shapely.points(ways.xy[loose]), "dwithin", distance=_GAP)
    order = np.lexsort((edges, points))
    nodes, edges = loose[points[order]], edges[order]
    foreign = (ways.ends[edges] != nodes[:, None]).all(axis=1)
    ways, feet = ways.cut(ways.feet(edges[foreign], ways.xy[nodes[foreign]]))
    return ways.with_edges(nodes[foreign], feet, Kind.PASSAGE)
