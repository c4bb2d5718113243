"""Candidates that the user brings, each linked to its nearest way."""

from collections import Counter, defaultdict

import numpy as np
import shapely
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Csr, Int64s
from clipper_gpu.kernels.errors import ClipperError, listing, warn
from clipper_gpu.prep.candidates.grid import Candidates, check_grid, grid_spots
from clipper_gpu.prep.candidates.ids import geohashes, location_ids
from clipper_gpu.prep.layers.layer import Layer, as_text
from clipper_gpu.prep.streets.network import Layout
from clipper_gpu.prep.streets.tags import Kind

LONGEST_LINK = 100_000  # millimetres

_ID_COLUMNS = ("id", "candidate_id", "site_id", "station_id")
_CLASS_COLUMNS = ("conflict_class", "conflict_c", "conflict")  # a Shapefile cuts names at ten


def own_candidates(
    layout: Layout, grid: int, layer: Layer, id_column: str | None, class_column: str | None
) -> Candidates:
    """Take a layer in the layout's CRS. A line or a polygon stands for one point on it.

    They may be few, so a grid along the ways stands between them for endpoints to snap to.
    """
    check_grid(layout, grid)
    id_column = id_column or _usual_column(layer, _ID_COLUMNS)
    class_column = class_column or _usual_column(layer, _CLASS_COLUMNS)
    points = shapely.get_coordinates(shapely.point_on_surface(layer.geometries))
    xy = np.rint(1000 * points).astype(np.int64)
    lonlat = layout.projection.lonlat(xy)
    codes = geohashes(lonlat)
    names = _ids(layer, id_column) if id_column else np.zeros(len(layer), int)
    classes = np.array([as_text(v) for v in layer.column(class_column)] if class_column else [])
    order = np.lexsort((*([classes] if class_column else []), names, *xy.T, codes))

    inside = order[layout.within_boundary(xy[order])]
    ground = np.flatnonzero(layout.ways.kinds != Kind.PASSAGE)
    linked, spots = layout.ways.nearest(xy[inside], ground, LONGEST_LINK)
    kept = inside[linked]
    _report(layer, names if id_column else np.array(layer.numbers), inside, kept)
    between = grid_spots(layout.ways, grid, lambda _, at: layout.within_boundary(at))
    by_place = geohashes(layout.projection.lonlat(layout.ways.positions(between)))
    between = between.take(np.argsort(by_place, kind="stable"))
    ways, cuts = layout.ways.cut(spots.joined(between))
    feet, stands = np.split(cuts, [len(kept)])
    ways, nodes = ways.with_nodes(xy[kept])
    return Candidates(
        ways.with_edges(feet, nodes, Kind.PASSAGE).network(np.concatenate([nodes, stands])),
        lonlat[kept],
        names[kept] if id_column else location_ids(codes[kept]),
        _conflicts(classes[kept].tolist() if class_column else []),
        {
            "id_column": id_column,
            "conflict_column": class_column,
            "outside_boundary": len(layer) - len(inside),
            "far_from_streets": len(inside) - len(kept),
        },
        len(nodes) + len(stands),
    )


def _usual_column(layer: Layer, usual: tuple[str, ...]) -> str | None:
    names = {name.casefold().replace(" ", "_").replace("-", "_"): name for name in layer.attributes}
    return next((names[name] for name in usual if name in names), None)


def _ids(layer: Layer, column: str) -> NDArray[np.str_]:
    values = layer.column(column)
    texts = [as_text(value) for value in values]
    cure = "Give each candidate its own, or name another column with --id-column."
    if "" in texts:
        raise ClipperError(f"{layer.name}: {layer.label(texts.index(''))} has no {column}. {cure}")
    if repeats := [text for text, count in Counter(texts).items() if count > 1]:
        raise ClipperError(f"{layer.name} repeats the {column} {listing(repeats)}. {cure}")
    if (longest := max(map(len, texts))) > 200:
        raise ClipperError(f"{layer.name} has a {column} of {longest:,} characters. {cure}")
    whole = all(type(value) is int and abs(value) < 2**63 for value in values)
    return np.array(values, np.int64) if whole else np.array(texts)


def _report(layer: Layer, names: NDArray[np.str_], inside: Int64s, kept: Int64s) -> None:
    reach = f"{LONGEST_LINK // 1000} m"
    if not len(kept):
        raise ClipperError(
            f"No candidate of {layer.name} lies within {reach} of a walkable way"
            f"{' and inside the boundary' if len(inside) < len(layer) else ''}. Check that the "
            "files show the same place, and the candidates' CRS."
        )
    if several := np.flatnonzero(shapely.get_num_geometries(layer.geometries) > 1).tolist():
        warn(
            f"{layer.name}: {listing(map(layer.label, several), 3)} has several parts, but gives "
            "one candidate. For one each, split such features into single parts."
        )
    if outside := len(layer) - len(inside):
        warn(f"{layer.name}: {outside:,} candidates lie outside the boundary and are left out.")
    if far := names[np.setdiff1d(inside, kept)].tolist():
        warn(
            f"{layer.name}: {len(far):,} candidates lie more than {reach} from every walkable way "
            f"and are left out: {listing(far)}."
        )


def _conflicts(classes: list[str]) -> Csr:
    """The rows of each class with two members or more, in the order of their first rows."""
    members = defaultdict(list)
    for row, name in enumerate(classes):
        members[name].append(row)
    return Csr.from_lists(rows for name, rows in members.items() if name and len(rows) > 1)
