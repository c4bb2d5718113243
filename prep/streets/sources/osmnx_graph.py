"""Streets from a NetworkX graph in the style of OSMnx, or from its GraphML."""

import ast
import math
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Floats
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files.geometry_depth import check_wkt
from clipper_gpu.prep.layers.layer import LONLAT, Geometry, Layer
from clipper_gpu.prep.layers.make_valid import make_valid
from clipper_gpu.prep.layers.reproject import if_unstated, located, move_points
from clipper_gpu.prep.streets.sources.streets import Streets, edges_along
from clipper_gpu.prep.streets.tags import WAY_KEYS, Kind, attribute_kind, has_highway

AREAS = {name: f"clipper_{name}" for name in ("boundary", "parking", "restricted")}
"""The graph attributes in which a download keeps its polygons, as WKT in degrees."""

_LONGEST = 1_000_000  # metres of one edge


class _Edge(NamedTuple):
    """An undirected edge, from its lower node to its higher."""

    tail: int
    head: int
    bends: tuple[tuple[float, float], ...]
    metres: float
    """-1 where the coordinates give the length."""
    kind: Kind


def read_graphml(path: Path, opener: Callable[..., Any], crs: object) -> Streets:
    """Read GraphML, in which OSMnx writes every value as text."""
    import networkx

    faults = (SyntaxError, LookupError, ValueError, TypeError, OSError, EOFError, zlib.error)
    try:
        with opener(path, "rb") as stream:
            graph = networkx.read_graphml(stream, force_multigraph=True)
    except (networkx.NetworkXError, RecursionError, *faults) as error:
        raise ClipperError(
            f"{path} cannot be read as GraphML: {error}. Save it again with osmnx.save_graphml."
        ) from error
    return graph_streets(graph, str(path), crs)


def graph_streets(graph: Any, name: str, crs: object) -> Streets:
    """Take nodes with `x` and `y`, and edges with tags and a `geometry` or a `length`."""
    try:
        names = sorted(graph, key=str)
        xy = np.array([[float(graph.nodes[n][axis]) for axis in "xy"] for n in names])
        xy = xy.reshape(-1, 2)
        if not np.isfinite(xy).all():
            raise ValueError("a node has no finite position")
        numbers = {node: number for number, node in enumerate(names)}
        found = (_edge(numbers[u], numbers[v], data, xy) for u, v, data in _ways_of(graph))
        # A two-way street is two edges, which are one here.
        edges = sorted({edge for edge in found if edge})
        areas = {key: _polygons(graph.graph.get(attribute)) for key, attribute in AREAS.items()}
    except (KeyError, TypeError, ValueError, RuntimeError, shapely.errors.ShapelyError) as error:
        cause = f"a node lacks {error}" if isinstance(error, KeyError) else error
        raise ClipperError(
            f"{name} is no street graph: {cause}. As in OSMnx, nodes need x and y, and an edge "
            "may have a line as its geometry and a length in metres."
        ) from error
    streets = _straightened(name, xy, edges)
    if edges:
        extent = [shapely.multipoints(streets.lonlat)]
        stated = Layer.from_columns(name, extent, {}, str(graph.graph.get("crs") or ""), "graph")
        crs = located(stated, if_unstated(stated, crs)).crs
        streets = replace(streets, lonlat=move_points(streets.lonlat, crs, LONLAT))
    return replace(
        streets,
        parking=areas["parking"],
        restricted=areas["restricted"],
        boundary=shapely.union_all(areas["boundary"]) if areas["boundary"] else None,
    )


def _ways_of(graph: Any) -> list[tuple[Any, Any, dict[str, Any]]]:
    """Beside edges with `highway`, one without it is a fence or a wall from `graph_from_xml`."""
    edges = list(graph.edges(data=True))
    return [edge for edge in edges if has_highway(edge[2].get("highway"))] or edges


def _edge(tail: int, head: int, data: dict[str, Any], xy: Floats) -> _Edge | None:
    kind = attribute_kind({key: _unquoted(data[key]) for key in WAY_KEYS & data.keys()})
    if kind is None:
        return None
    tail, head = sorted((tail, head))
    line = data.get("geometry")
    line = shapely.from_wkt(check_wkt(line)) if isinstance(line, str) else line
    if isinstance(line, shapely.LineString) and not line.is_empty:
        points = [(x, y) for x, y in shapely.get_coordinates(line).tolist()]
        # The line may run either way, whichever way the edge does.
        points = min(points, points[::-1], key=_distance_from(xy[tail]))
        return _Edge(tail, head, tuple(points[1:-1]), -1, kind)
    metres = math.nan if data.get("length") is None else float(data["length"])
    if metres < 0 or metres > _LONGEST:
        raise ValueError(f"an edge has the length {metres:g}")
    # A length that merely repeats the coordinates is in their unit, which may be no true metre.
    if math.isnan(metres) or math.isclose(metres, math.dist(xy[tail], xy[head]), rel_tol=1e-4):
        metres = -1
    return _Edge(tail, head, (), metres, kind)


def _distance_from(start: Floats) -> Callable[[list[tuple[float, float]]], Any]:
    return lambda points: (math.dist(points[0], start), points)


def _unquoted(value: object) -> object:
    """GraphML holds a list of tag values as its Python text."""
    if isinstance(value, str) and value.startswith("[") and len(value) < 1000:
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(value)
    return value


def _straightened(name: str, xy: Floats, edges: list[_Edge]) -> Streets:
    """Make a node of every bend. The positions are still in the graph's own CRS."""
    bends: list[tuple[float, float]] = []
    nodes: list[int] = []
    for edge in edges:
        first = len(xy) + len(bends)
        nodes += [edge.tail, *range(first, first + len(edge.bends)), edge.head]
        bends += edge.bends
    lengths = np.array([len(edge.bends) + 2 for edge in edges], np.int64)
    ends, owners = edges_along(np.array(nodes, np.int64), lengths)
    return Streets(
        name=name,
        lonlat=np.concatenate([xy, np.reshape(bends, (-1, 2))]),
        ends=ends,
        kinds=np.array([edge.kind for edge in edges], np.int8)[owners],
        metres=np.array([math.nan if edge.metres < 0 else edge.metres for edge in edges])[owners],
    )


def _polygons(text: str | None) -> tuple[Geometry, ...]:
    shapes = shapely.get_parts(shapely.from_wkt(check_wkt(str(text)) if text else None))
    if not (np.abs(shapely.get_coordinates(shapes)) <= (180, 90)).all():
        raise ValueError("one of its areas is not in degrees")
    shapes = make_valid(shapes)
    return tuple(shapes[shapely.area(shapes) > 0])
