"""The lines between a city's districts, or between the clusters that stand in for them."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.model.instance import Instance
from clipper_gpu.report.frame import geography_of

_FAITHFUL = 0.97  # the share of candidates that must lie on their own side of a drawn border


class Borders(NamedTuple):
    """Lines in the metres of the city's CRS, and the areas between them."""

    noun: str
    lines: Any
    names: list[str]
    """Empty for an area with no outline, such as what lies outside all districts."""
    codes: Int32s


def district_borders(city: Instance) -> Borders | None:
    """The districts' outlines, if the city has any."""
    geography = geography_of(city)
    rings = geography.district_rings()
    if not rings or not geography.districts:
        return None
    # Neighbours share a border, and two dashed lines on top of each other would look solid.
    lines = shapely.union_all([shapely.LineString(xy) for _, xy in rings if len(xy) > 1])
    (labels, codes), outlined = geography.districts, {label for label, _ in rings}
    names = [str(label) if label in outlined else "" for label in labels]
    return Borders("District", shapely.line_merge(lines), names, codes)


def cluster_borders(city: Instance) -> Borders | None:
    """The lines midway between the groups' centres, if that is indeed where the groups meet."""
    (labels, codes), xy = city.groups, geography_of(city).xy / 1000
    sizes = np.maximum(np.bincount(codes, minlength=len(labels)), 1)
    centres = np.column_stack([np.bincount(codes, v, len(labels)) / sizes for v in xy.T])
    if len(labels) < 2 or np.mean(KDTree(centres).query(xy)[1] == codes) < _FAITHFUL:
        return None
    extent = shapely.box(*xy.min(axis=0) - 1, *xy.max(axis=0) + 1)
    edges = shapely.voronoi_polygons(
        shapely.multipoints(centres), extend_to=extent, only_edges=True
    )
    return Borders("Group", edges.intersection(extent), [f"Group {name}" for name in labels], codes)
