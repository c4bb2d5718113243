"""Widen shapes of any detail in bounded memory."""

import numpy as np
import shapely

from clipper_gpu.prep.layers.layer import Geometries, Geometry
from clipper_gpu.prep.layers.make_valid import simple_parts

_AT_ONCE = 1_000
"""Vertices. On a ragged outline, the memory that GEOS takes grows with their square."""
_PIECE = 100
_QUARTER = 32  # edges in a quarter of a circle


def buffered(shapes: Geometries, metres: float) -> Geometries:
    """Shapes that together cover all within `metres` of the given ones."""
    detailed = shapely.get_num_coordinates(shapes) > _AT_ONCE
    wide = shapely.buffer(shapes[~detailed], metres, quad_segs=_QUARTER)
    return np.array([*wide, *(_in_pieces(shape, metres) for shape in shapes[detailed])], object)


def _in_pieces(shape: Geometry, metres: float) -> Geometry:
    parts = simple_parts(shape)
    areas = parts[shapely.get_dimensions(parts) == 2]
    paths = [*shapely.get_rings(areas), *parts[shapely.get_dimensions(parts) < 2]]
    pieces = [
        shapely.linestrings(xy[start : start + _PIECE + 1]) if len(xy) > 1 else shapely.points(*xy)
        for xy in map(shapely.get_coordinates, paths)
        for start in range(0, max(1, len(xy) - 1), _PIECE)
    ]
    rim = shapely.union_all(shapely.buffer(pieces, metres, quad_segs=_QUARTER))
    return shapely.union_all([rim, *areas])
