"""Candidates shared out among district polygons."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Int32s, Int64s
from clipper_gpu.kernels.errors import ClipperError, listing, warn
from clipper_gpu.kernels.minimums import OUTSIDE
from clipper_gpu.prep.layers.layer import Geometry, Layer, as_text

_SLIVER = 25  # metres: a candidate this near to a district is in a gap of the drawing
_NAME_LIKE = re.compile("name|navn|namn|naam|nom|district|bezirk|stadtteil|ward|borough|label")


class Districts(NamedTuple):
    """The districts that hold candidates, by sorted name, and each candidate's district."""

    names: tuple[str, ...]
    codes: Int32s
    shapes: dict[str, Geometry]
    notes: dict[str, Any]

    def outlines(self) -> tuple[Int64s, Int64s, Int32s]:
        """All rings end to end in millimetres, their offsets, and the district of each."""
        shapes = shapely.normalize([self.shapes.get(name) for name in self.names])
        polygons, owners = shapely.get_parts(shapes, return_index=True)
        rings, parts = shapely.get_rings(polygons, return_index=True)
        xy = np.rint(1000 * shapely.get_coordinates(rings)).astype(np.int64)
        indptr = np.concatenate([[0], np.cumsum(shapely.get_num_coordinates(rings))])
        return xy, indptr.astype(np.int64), owners[parts].astype(np.int32)


def named_shapes(layer: Layer, column: str | None) -> tuple[dict[str, Geometry], str | None]:
    """Each district's area by name, and the column of the names. Namesakes are one district."""
    layer = polygons_of(layer, "districts")
    column = column or _name_column(layer)
    if column:
        names = [as_text(value) or "(unnamed)" for value in layer.column(column)]
    else:  # numbered from west to east, because the order in the file must not matter
        centres = shapely.get_coordinates(shapely.centroid(layer.geometries))
        ranks = np.argsort(np.lexsort(centres.T[::-1]))
        names = [f"{rank + 1:0{len(str(len(layer)))}}" for rank in ranks]
    parts = defaultdict(list)
    for name, shape in zip(names, shapely.normalize(layer.geometries), strict=True):
        parts[name].append(shape)
    shapes = {name: shapely.union_all(sorted(parts[name], key=shapely.to_wkb)) for name in parts}
    return shapes, column


def polygons_of(layer: Layer, role: str) -> Layer:
    """The features that have an area."""
    areas = layer.keep(shapely.get_dimensions(layer.geometries) == 2)
    if not len(areas):
        raise ClipperError(f"{layer.name} holds no polygon, so it cannot be the {role}.")
    if others := len(layer) - len(areas):
        warn(f"{layer.name}: {others:,} features are points or lines, and are left out.")
    return areas


def assign(xy: Int64s, shapes: dict[str, Geometry], source: str) -> Districts:
    """Give each candidate the smallest district that holds it, or else a very near one."""
    names = sorted(shapes, key=lambda name: (shapes[name].area, name))
    polygons, points = np.array([shapes[name] for name in names]), shapely.points(xy / 1000)
    owners = np.full(len(xy), len(names))
    districts, rows = shapely.STRtree(points).query(polygons, "intersects")
    np.minimum.at(owners, rows, districts)
    if not len(rows):
        raise ClipperError(
            f"No candidate lies in a district of {source}. Check that the files show the same "
            "place, and the districts' CRS."
        )
    overlapping = int(np.count_nonzero(np.bincount(rows) > 1))
    loose = np.flatnonzero(owners == len(names))
    districts, rows = shapely.STRtree(points[loose]).query(polygons, "dwithin", distance=_SLIVER)
    order = np.lexsort((districts, shapely.distance(polygons[districts], points[loose[rows]])))
    near, firsts = np.unique(rows[order], return_index=True)
    owners[loose[near]] = districts[order[firsts]]

    labels = np.array([*names, OUTSIDE])
    used = np.unique(labels[np.unique(owners)])
    codes = np.searchsorted(used, labels)[owners].astype(np.int32)
    notes = {
        "in_several": overlapping,
        "given_to_nearest": len(near),
        "outside": len(loose) - len(near),
        "without_candidates": sorted(set(names).difference(used.tolist())),
    }
    _report(notes, source)
    return Districts(tuple(used.tolist()), codes, shapes, notes)


def nearest_in_district(xy: Int64s, candidates: Int64s, districts: Districts | None) -> Int32s:
    """For each position, the nearest candidate of its district; or, if there is none, of all."""
    from scipy.spatial import KDTree

    rows: Int32s = KDTree(candidates).query(xy)[1].astype(np.int32)
    if districts:
        shapes = {code: districts.shapes.get(name) for code, name in enumerate(districts.names)}
        for code in sorted(filter(shapes.get, shapes), key=lambda c: -shapely.area(shapes[c])):
            inside = shapely.intersects_xy(shapes[code], xy / 1000)
            own = np.flatnonzero(districts.codes == code)
            rows[inside] = own[KDTree(candidates[own]).query(xy[inside])[1]]
    return rows


def _name_column(layer: Layer) -> str | None:
    """The attribute that best tells the districts apart: names first, then texts, then numbers."""

    def merit(column: str) -> tuple[object, ...]:
        values = layer.attributes[column]
        distinct = len(set(map(as_text, values)) - {""})
        worded = any(isinstance(value, str) and re.search(r"[^\W\d_]", value) for value in values)
        named = worded and bool(_NAME_LIKE.search(column.casefold()))
        telling = 2 * distinct > len(layer) or (named and distinct > 1)
        return telling, column.casefold() == "name", named, worded, distinct

    plain = [
        column
        for column, values in sorted(layer.attributes.items())
        if all(isinstance(value, str | int | None) for value in values)
    ]
    best = max(plain, key=merit, default=None)
    return best if best is not None and merit(best)[0] else None


def _report(notes: dict[str, Any], source: str) -> None:
    if count := notes["outside"]:
        warn(
            f"{count:,} candidates lie outside every district of {source}, and form the group "
            f"{OUTSIDE!r}. To leave them out, give the districts as --boundary too."
        )
    if count := notes["in_several"]:
        warn(f"{count:,} candidates lie in several districts of {source}. The smallest has them.")
    if empty := notes["without_candidates"]:
        warn(f"{len(empty):,} districts hold no candidate and form no group: {listing(empty)}.")
