"""The lines between a city's districts, or between the clusters that stand in for them."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.model.instance import Instance
from clipper_gpu.report.maps.extent import geography_of

_CELLS = 200  # along the longer side of the city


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
    """Roughly where the accounting groups meet: each cell goes to its nearest candidate's."""
    (labels, codes), xy = city.groups, geography_of(city).xy / 1000
    if len(labels) < 2:
        return None
    low, cell = xy.min(axis=0), max(np.ptp(xy, axis=0).max(), 1) / _CELLS
    centres = np.moveaxis(np.indices((np.ptp(xy, axis=0) // cell + 1).astype(int)), 0, -1)
    _, nearest = KDTree(xy).query(low + cell * centres, distance_upper_bound=_CELLS * cell / 10)
    owners = np.append(codes, -1)[nearest]  # far from all candidates, a cell is nobody's
    edges = []
    for step, one, other in (
        ((1, 0), owners[:-1], owners[1:]),
        ((0, 1), owners[:, :-1], owners[:, 1:]),
    ):
        middles = np.argwhere((one != other) & (one >= 0) & (other >= 0)) + np.divide(step, 2)
        across = np.divide(step[::-1], 2)
        edges.append(np.stack([middles - across, middles + across], axis=1))
    lines = shapely.line_merge(shapely.MultiLineString(list(low + cell * np.concatenate(edges))))
    names = [f"Group {label}" for label in labels]
    return Borders("Group", shapely.simplify(lines, 2 * cell), names, codes)
