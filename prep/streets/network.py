"""Streets laid out in millimetres, in an order that depends on their geometry alone."""

from typing import NamedTuple

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Bools, Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.layers.layer import LONLAT, Geometry
from clipper_gpu.prep.layers.reproject import cut, usable_bounds
from clipper_gpu.prep.streets.junctions import with_junctions
from clipper_gpu.prep.streets.sources.streets import Streets
from clipper_gpu.prep.streets.utm import Projection
from clipper_gpu.prep.streets.ways import Ways, straight_lengths

MOST_KILOMETRES = 500
"""The widest and tallest that the streets may be. Beyond it, one UTM zone distorts lengths."""

_MARGIN = 2_000_000  # millimetres of street kept around a boundary, for walks that leave it


class Layout(NamedTuple):
    """The ground on which candidates are placed. Each area is one geometry, perhaps empty."""

    name: str
    projection: Projection
    ways: Ways
    parking: Geometry
    restricted: Geometry
    boundary: Geometry
    """None if there is no boundary."""

    def within_boundary(self, xy: Int64s) -> Bools:
        """Which positions lie inside the boundary or on it."""
        if self.boundary is None:
            return np.ones(len(xy), bool)
        return np.asarray(shapely.intersects_xy(self.boundary, xy))


def lay_out(streets: Streets, boundary: Geometry = None) -> Layout:
    """Project the streets, and clip them near a boundary given in longitude and latitude."""
    if not len(streets.ends):
        raise ClipperError(
            f"{streets.name} holds no walkable way. It needs ways with a highway tag such as "
            "footway or residential, and their nodes."
        )
    boundary = streets.boundary if boundary is None else boundary
    nodes = streets.lonlat[np.flatnonzero(np.bincount(streets.ends.ravel()))]
    inside = nodes if boundary is None else nodes[shapely.intersects_xy(boundary, nodes)]
    projection = Projection(inside if len(inside) else nodes)

    def area(*polygons: Geometry) -> Geometry:
        union = shapely.disjoint_subset_union_all(projection.shapes(np.array(polygons, object)))
        shapely.prepare(union)
        return union

    if boundary is not None:
        # A boundary around much of the world would fold over in the projection.
        near = cut(np.array([boundary]), LONLAT, usable_bounds(projection.crs))
        boundary = area(*shapely.segmentize(near[shapely.area(near) > 0], 0.01))
    ways = _ways(streets, projection, boundary)
    return Layout(
        streets.name,
        projection,
        ways if streets.has_junctions else with_junctions(ways, streets.name),
        area(*streets.parking),
        area(*streets.restricted),
        boundary,
    )


def _ways(streets: Streets, projection: Projection, boundary: Geometry) -> Ways:
    xy = projection.millimetres(streets.lonlat)
    edges = np.arange(len(streets.ends))
    if boundary is not None:
        low, high = np.reshape(boundary.bounds, (2, 2))
        corners = xy[streets.ends]
        near = (corners.max(axis=1) >= low - _MARGIN) & (corners.min(axis=1) <= high + _MARGIN)
        edges = edges[near.all(axis=1)]
        if not len(edges):
            raise ClipperError(
                f"The boundary lies away from the streets of {streets.name}. Check that both "
                "show the same place, and the boundary's CRS."
            )
    used = np.flatnonzero(np.bincount(streets.ends[edges].ravel()))
    if not np.isfinite(xy[used]).all() or np.ptp(xy[used], axis=0).max() > MOST_KILOMETRES * 1e6:
        raise ClipperError(
            f"The streets of {streets.name} span more than {MOST_KILOMETRES} km. "
            "Cut out one city with --boundary."
        )
    used = used[np.lexsort(xy[used].T)]
    numbers = np.empty(len(xy), np.int64)
    numbers[used] = np.arange(len(used))
    points, ends = xy[used].astype(np.int64), np.sort(numbers[streets.ends[edges]], axis=1)
    lengths = straight_lengths(points, ends)
    if streets.metres is not None:
        stated = np.rint(1000 * streets.metres[edges])
        lengths = np.where(np.isnan(stated), lengths, stated).astype(np.int64)
    return _without_repeats(Ways(points, ends, lengths, streets.kinds[edges]))


def _without_repeats(ways: Ways) -> Ways:
    """Sort the edges, and keep the shortest between two nodes.

    Where a bridge or steps share an edge with another way, the edge still takes no candidate.
    """
    pairs = ways.ends[:, 0] << 32 | ways.ends[:, 1]
    preference = np.where(ways.kinds == 0, np.iinfo(np.int8).min, -ways.kinds)
    order = np.lexsort((preference, ways.millimetres, pairs))
    kept = order[np.diff(pairs[order], prepend=-1) > 0]
    return Ways(ways.xy, ways.ends[kept], ways.millimetres[kept], ways.kinds[kept])
