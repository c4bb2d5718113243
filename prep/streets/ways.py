"""The walk network while it is being built, and the edits that build it."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clipper_gpu.kernels.arrays import Bools, Floats, Int32s, Int64s, Ints
from clipper_gpu.kernels.network import Network
from clipper_gpu.prep.layers.layer import Geometries
from clipper_gpu.prep.streets.sources.streets import Kinds
from clipper_gpu.prep.streets.tags import Kind


class Spots(NamedTuple):
    """Positions on edges: a fraction of the way from an edge's first end to its second."""

    edges: Int64s
    fractions: Floats

    def take(self, which: Ints | Bools) -> "Spots":
        """Some of the spots, by mask or by position."""
        return Spots(self.edges[which], self.fractions[which])

    def joined(self, other: "Spots") -> "Spots":
        """These spots, followed by the others."""
        return Spots(np.append(self.edges, other.edges), np.append(self.fractions, other.fractions))


class Ways(NamedTuple):
    """A network with a `Kind` per edge. An edit returns new ways; old nodes keep their numbers."""

    xy: Int64s
    ends: Int64s
    millimetres: Int64s
    kinds: Kinds

    def lines(self, edges: Ints) -> Geometries:
        """The given edges as Shapely lines."""
        lines: Geometries = shapely.linestrings(self.xy[self.ends[edges]].astype(np.float64))
        return lines

    def corners(self, edges: Ints) -> tuple[Int64s, Int64s]:
        """Where the given edges start, and where they stop."""
        # On short rows, `take` is several times as quick as indexing.
        tails, heads = self.ends.take(edges, axis=0).T
        return self.xy.take(tails, axis=0), self.xy.take(heads, axis=0)

    def positions(self, spots: Spots) -> Int64s:
        """Where the spots are."""
        start, stop = self.corners(spots.edges)
        xy: Int64s = start + np.rint((stop - start) * spots.fractions[:, None]).astype(np.int64)
        return xy

    def feet(self, edges: Int64s, xy: Floats | Int64s) -> Spots:
        """The spot on each edge that is nearest to its position."""
        start, stop = self.corners(edges)
        along = (stop - start).astype(np.float64)
        squares = np.maximum(dots(along, along), 1)
        return Spots(edges, np.clip(dots(xy - start, along) / squares, 0, 1))

    def nearest(self, xy: Int64s, edges: Int64s, limit: int) -> tuple[Int64s, Spots]:
        """The positions that have one of `edges` within `limit`, and the nearest spot of each."""
        tree = shapely.STRtree(self.lines(edges))
        points, hits = tree.query_nearest(shapely.points(xy), max_distance=limit)
        order = np.lexsort((hits, points))  # the lowest edge wins a tie
        found, firsts = np.unique(points[order], return_index=True)
        return found, self.feet(edges[hits[order][firsts]], xy[found])

    def components(self) -> Int32s:
        """For each node, a number that it shares with all that can be reached from it."""
        return components(self.ends, len(self.xy))

    def with_nodes(self, xy: Int64s) -> tuple["Ways", Int64s]:
        """Add loose nodes, and return their numbers too."""
        return self._replace(xy=np.concatenate([self.xy, xy])), len(self.xy) + np.arange(len(xy))

    def with_edges(self, tails: Ints, heads: Ints, kind: Kind) -> "Ways":
        """Add straight edges."""
        ends = np.column_stack([tails, heads]).astype(np.int64)
        return Ways(
            self.xy,
            np.concatenate([self.ends, ends]),
            np.concatenate([self.millimetres, straight_lengths(self.xy, ends)]),
            np.concatenate([self.kinds, np.full(len(ends), kind, np.int8)]),
        )

    def cut(self, spots: Spots) -> tuple["Ways", Int64s]:
        """Put a new node on each spot, and return their numbers too. No walk changes its length."""
        grown, nodes = self.with_nodes(self.positions(spots))
        count = len(self.ends)
        offsets = np.rint(spots.fractions * self.millimetres[spots.edges]).astype(np.int64)
        # Each piece starts at an edge's first end or at a spot, and runs to the next such start.
        edges = np.concatenate([np.arange(count), spots.edges])
        starts = np.concatenate([np.zeros(count, np.int64), offsets])
        order = np.argsort(edges << 31 | starts, kind="stable")
        edges, starts = edges[order], starts[order]
        tails = np.concatenate([self.ends[:, 0], nodes])[order]
        last = np.diff(edges, append=count) > 0
        heads = np.where(last, self.ends[edges, 1], np.roll(tails, -1))
        stops = np.where(last, self.millimetres[edges], np.roll(starts, -1))
        ends = np.column_stack([tails, heads])
        return Ways(grown.xy, ends, stops - starts, self.kinds[edges]), nodes

    def network(self, first: Int64s) -> Network:
        """The finished network, in which the given distinct nodes come first."""
        others = np.ones(len(self.xy), bool)
        others[first] = False
        order = np.concatenate([first, np.flatnonzero(others)])
        numbers = np.empty(len(order), np.int32)
        numbers[order] = np.arange(len(order))
        xy = self.xy.take(order, axis=0)
        return Network(xy, numbers[self.ends], self.millimetres.astype(np.int32))


def dots(one: Floats | Int64s, other: Floats | Int64s) -> Any:
    """The dot product of each pair of vectors in the plane."""
    return one[:, 0] * other[:, 0] + one[:, 1] * other[:, 1]


def straight_lengths(xy: Int64s, ends: Int64s) -> Int64s:
    """The millimetres between the ends of each edge. A square root rounds alike everywhere."""
    along = xy.take(ends[:, 1], axis=0) - xy.take(ends[:, 0], axis=0)
    lengths: Int64s = np.rint(np.sqrt(dots(along, along))).astype(np.int64)
    return lengths


def components(ends: Ints, count: int) -> Int32s:
    """Number the connected parts of a graph of `count` nodes."""
    graph = sparse.coo_array((np.ones(len(ends), bool), tuple(ends.T)), (count, count))
    labels: Int32s = connected_components(graph, directed=False)[1]
    return labels
