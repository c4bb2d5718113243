"""Streets from a layer of lines, such as a city's own footpath register."""

from typing import Any

import numpy as np
import shapely

from clipper_gpu.kernels.errors import ClipperError, listing, warn
from clipper_gpu.prep.layers.layer import LONLAT, Layer
from clipper_gpu.prep.layers.read import read_input
from clipper_gpu.prep.layers.reproject import move_points
from clipper_gpu.prep.streets.sources.streets import Streets, edges_along
from clipper_gpu.prep.streets.tags import WAY_KEYS, attribute_kind, has_highway


def line_streets(source: object, crs: object) -> Streets:
    """Read lines. Attributes named like OpenStreetMap's keys count as they do there."""
    layer = read_input(source, None, crs, dimension=1)
    parts, features = shapely.get_parts(layer.geometries, return_index=True)
    is_line = shapely.get_dimensions(parts) == 1
    if not is_line.any():
        raise ClipperError(
            f"{layer.name} holds no lines, so it cannot be the streets. Give an OpenStreetMap "
            "extract, GraphML or a layer of centre lines."
        )
    if others := len(layer) - len(np.unique(features[is_line])):
        warn(f"{layer.name}: {others:,} features are points or polygons, and are not streets.")
    kinds = _kinds(layer)[features]
    walkable = is_line & (kinds >= 0)
    points = move_points(shapely.get_coordinates(parts[walkable]), layer.crs, LONLAT)
    # Lines meet where they share a vertex, to the seven decimals of OpenStreetMap.
    places, nodes = np.unique(points.round(7) @ (1, 1j), return_inverse=True)
    ends, owners = edges_along(nodes, shapely.get_num_coordinates(parts[walkable]))
    apart = ends[:, 0] != ends[:, 1]
    return Streets(
        name=layer.name,
        lonlat=np.column_stack([places.real, places.imag]),
        ends=ends[apart],
        kinds=kinds[walkable][owners[apart]],
        has_junctions=False,
        files=layer.files,
    )


def _kinds(layer: Layer) -> Any:
    """The kind of each feature, -1 where it is not walkable."""
    columns = {name.lower(): values for name, values in layer.attributes.items()}
    if "fclass" in columns:  # Geofabrik's shapefiles
        columns.setdefault("highway", columns["fclass"])
    columns = {key: columns[key] for key in WAY_KEYS & columns.keys()}
    rows = [{key: values[row] for key, values in columns.items()} for row in range(len(layer))]
    kinds = np.array([-1 if (k := attribute_kind(row)) is None else k for row in rows], np.int8)
    if "highway" in columns:
        # Beside lines with the tag, one without it is a fence, a river or a railway.
        untagged = np.array([not has_highway(value) for value in columns["highway"]])
        kinds[untagged & ~untagged.all()] = -1
    if closed := np.flatnonzero(kinds < 0).tolist():
        values = sorted({str(rows[row].get("highway")) for row in closed})
        warn(
            f"{layer.name}: {len(closed):,} of {len(layer):,} lines are not walkable by their "
            f"attributes (highway is {listing(values)}) and are left out."
        )
    return kinds
