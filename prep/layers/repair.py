"""Make geometry valid without losing any area that its author drew."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Bools, Floats
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.layers.layer import Layer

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
    geometries = shapely.force_2d(layer.geometries)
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
        geometries[row] = make_valid(geometries[row])
    layer = replace(layer, geometries=geometries, repairs=(*layer.repairs, *repairs))
    return layer.keep(~shapely.is_empty(geometries), "collapsed to nothing")


def make_valid(geometries: Any) -> Any:
    """Keep both lobes of a bow-tie and the overlap of two parts, which other methods drop."""
    return shapely.make_valid(geometries, method="structure", keep_collapsed=False)


def _crossings(geometry: Any) -> int:
    """Count self-crossings up to the limit. A repair's time grows with their number."""
    parts = [geometry]
    while any(shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT):
        parts = shapely.get_parts(parts)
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
