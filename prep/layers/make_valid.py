"""Make geometry valid without losing any area that its author drew."""

from dataclasses import replace

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Bools, Floats
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.layers.layer import Geometries, Geometry, Layer

MOST_VERTICES = 5_000_000
MOST_CROSSINGS = 10_000
_MOST_NEAR_EDGES = 20_000_000


def check_vertices(count: int, name: str) -> None:
    """Refuse a source with more vertices than we take."""
    if count > MOST_VERTICES:
        raise ClipperError(
            f"{name} has more than the limit of {MOST_VERTICES:,} vertices. "
            "Simplify it, or clip it to the city."
        )


def repaired(layer: Layer) -> Layer:
    """The layer with flat, valid geometries. What was changed or left out is noted in it."""
    layer = layer.keep(shapely.get_num_coordinates(layer.geometries) > 0, "no geometry")
    check_vertices(int(shapely.get_num_coordinates(layer.geometries).sum()), layer.name)
    geometries = without_empty_parts(shapely.force_2d(layer.geometries))
    repairs, crossings = [], 0
    for row in np.flatnonzero(~shapely.is_valid(geometries)).tolist():
        crossings += _crossings(geometries[row])
        if crossings > MOST_CROSSINGS:
            raise ClipperError(
                f"{layer.name} is too tangled to repair: by {layer.label(row)}, its outlines cross "
                f"themselves more than {MOST_CROSSINGS:,} times. Check the order of the vertices."
            )
        fault = shapely.is_valid_reason(geometries[row]).replace("[", " at ").rstrip("]")
        repairs.append(f"{layer.label(row)}: {fault}")
        geometries[row] = make_valid(geometries[row : row + 1])[0]
    layer = replace(layer, geometries=geometries, repairs=(*layer.repairs, *repairs))
    return layer.keep(~shapely.is_empty(geometries), "collapsed to nothing")


def make_valid(geometries: Geometries) -> Geometries:
    """Keep both lobes of a bow-tie and the overlap of two parts, which other methods drop."""
    valid = shapely.make_valid(geometries, method="structure", keep_collapsed=False)
    return without_empty_parts(valid)


def without_empty_parts(geometries: Geometries) -> Geometries:
    """Drop empty parts and rings, on which GEOS can crash the process."""
    result = geometries.copy()
    compound = shapely.get_type_id(geometries) >= shapely.GeometryType.MULTIPOINT
    for row in np.flatnonzero(compound | (shapely.get_num_interior_rings(geometries) > 0)):
        parts = simple_parts(geometries[row])
        if shapely.is_empty(parts).any() or shapely.is_empty(shapely.get_rings(parts)).any():
            kept = [_without_empty_holes(part) for part in parts if not part.is_empty]
            result[row] = type(geometries[row])(kept if compound[row] else kept[0])
    return result


def _without_empty_holes(part: Geometry) -> Geometry:
    if part.geom_type != "Polygon":
        return part
    return shapely.Polygon(part.exterior, [hole for hole in part.interiors if not hole.is_empty])


def simple_parts(geometry: Geometry) -> Geometries:
    """The points, lines and polygons of a geometry, however deep they lie in it."""
    parts: Geometries = shapely.get_parts(geometry)
    while any(shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT):
        parts = shapely.get_parts(parts)
    return parts


def _crossings(geometry: Geometry) -> int:
    """Count self-crossings up to the limit. A repair's time grows with their number."""
    parts = simple_parts(geometry)
    xy, ring = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
    edges = np.stack([xy[:-1], xy[1:]], axis=1)[ring[:-1] == ring[1:]]
    lines = shapely.linestrings(edges)
    tree, twice, near = shapely.STRtree(lines), 0, 0
    step = max(8, 1_000_000 // max(1, len(edges)))
    for start in range(0, len(edges), step):
        ones, others = tree.query(lines[start : start + step])
        one, other = edges[start + ones], edges[others]
        near += len(ones)
        twice += int((_straddles(one, other) & _straddles(other, one)).sum())
        if twice > 2 * MOST_CROSSINGS or near > _MOST_NEAR_EDGES:
            return MOST_CROSSINGS + 1
    return twice // 2


def _straddles(edges: Floats, lines: Floats) -> Bools:
    """Whether the two ends of each edge lie on opposite sides of its line."""
    along, ends = lines[:, 1:] - lines[:, :1], edges - lines[:, :1]
    sides = along[..., 0] * ends[..., 1] - along[..., 1] * ends[..., 0]
    return sides[:, 0] * sides[:, 1] < 0
