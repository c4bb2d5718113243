"""Streets, public parking and restricted areas from an OpenStreetMap file, PBF or XML."""

from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
import shapely

from clipper_gpu.kernels.arrays import Floats, Int64s
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.prep.streets import tags as rules
from clipper_gpu.prep.streets.source import Streets, edges_along


class _Area(NamedTuple):
    restricted: bool
    ways: list[int]
    """The ids of the ways that make up its rings."""


class _Ways(NamedTuple):
    """Ways of interest, with their nodes end to end. A kind of -1 marks a mere ring."""

    ids: Int64s
    kinds: Int64s
    lengths: Int64s
    nodes: Int64s


def read_osm(path: Path, file_format: str) -> Streets:
    """Read a file in one of libosmium's formats. Its objects may stand in any order."""
    try:
        # An absolute path, because libosmium hands anything that looks like a URL to curl.
        file = osmium.io.File(str(path.absolute()), file_format)
        areas = list(_multipolygons(file))
        ways = _read_ways(file, areas)
        ids, nodes = np.unique(ways.nodes, return_inverse=True)
        lonlat = _locations(file, ids)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise ClipperError(
            f"{path} cannot be read as OpenStreetMap data: {error}. If it was cut short, "
            "download it again."
        ) from error
    ends, owners = edges_along(nodes, ways.lengths)
    walkable = ways.kinds[owners] >= 0
    present = ~np.isnan(lonlat[ends, 0]).any(axis=1)
    if broken := len(np.unique(owners[walkable & ~present])):
        warn(f"{path.name} lacks nodes of {broken:,} ways. Their present parts are used.")
    shapes = _shapes(areas, ways, lonlat[nodes])
    return Streets(
        name=str(path),
        lonlat=lonlat,
        ends=ends[walkable & present],
        kinds=ways.kinds[owners[walkable & present]].astype(np.int8),
        parking=tuple(shape for area, shape in shapes if not area.restricted),
        restricted=tuple(shape for area, shape in shapes if area.restricted),
    )


def _objects(file: Any, entity: Any) -> Any:
    return osmium.FileProcessor(file, entity)


def _multipolygons(file: Any) -> Iterator[_Area]:
    relations = _objects(file, osmium.osm.RELATION)
    for relation in relations.with_filter(osmium.filter.KeyFilter(*rules.AREA_KEYS)):
        tags = dict(relation.tags)
        if tags.get("type") == "multipolygon" and rules.is_area_of_interest(tags):
            members = {member.ref for member in relation.members if member.type == "w"}
            yield _Area(rules.is_restricted(tags), sorted(members))


def _read_ways(file: Any, areas: list[_Area]) -> _Ways:
    """Read the walkable ways and the rings of `areas`, and add the areas that are one way."""
    rings = {way for area in areas for way in area.ways}
    columns = ids, kinds, lengths, nodes = [array("q") for _ in _Ways._fields]

    def keep(way: Any, kind: int) -> None:
        ids.append(way.id)
        kinds.append(kind)
        lengths.append(len(way.nodes))
        nodes.extend([node.ref for node in way.nodes])

    tagged = osmium.filter.KeyFilter("highway", *rules.AREA_KEYS)
    for way in _objects(file, osmium.osm.WAY).with_filter(tagged):
        if way.deleted:
            continue
        tags = dict(way.tags)
        kind = rules.way_kind(tags)
        if is_area := rules.is_area_of_interest(tags) and len(way.nodes) > 3 and way.is_closed():
            areas.append(_Area(rules.is_restricted(tags), [way.id]))
        if kind is not None or is_area:
            keep(way, -1 if kind is None else kind)
    if rings := rings.difference(ids):
        for way in _objects(file, osmium.osm.WAY):
            if way.id in rings:
                keep(way, -1)
    return _Ways(*(np.array(column, np.int64) for column in columns))


def _locations(file: Any, ids: Int64s) -> Floats:
    """Longitude and latitude of the given nodes, NaN for those that the file lacks."""
    table = osmium.index.create_map("flex_mem")
    handler = osmium.NodeLocationsForWays(table)
    handler.ignore_errors()
    # The handler sorts its table on meeting a way, so it must meet one after the last node.
    for source in (_objects(file, osmium.osm.NODE), _objects(_ONE_WAY, osmium.osm.WAY)):
        for _ in source.with_filter(handler).with_filter(osmium.filter.EntityFilter(_NOTHING)):
            pass
    drafts = {}
    if len(ids) and ids[0] < 0:  # editors number new nodes downwards, and the table omits those
        drafts = {n.id: (n.location.x, n.location.y) for n in _objects(file, osmium.osm.NODE)}

    def locate(node: int) -> tuple[float, float]:
        try:
            if node < 0:
                return drafts[node]
            location = table.get(node)
        except KeyError:
            return np.nan, np.nan
        return location.x, location.y

    lonlat: Floats = np.array([locate(node) for node in ids.tolist()]).reshape(-1, 2) / 1e7
    lonlat[~(np.abs(lonlat) <= (180, 90)).all(axis=1)] = np.nan
    return lonlat


_ONE_WAY = osmium.io.FileBuffer(b"w1\n", "opl")
_NOTHING = osmium.osm.NOTHING


def _shapes(areas: list[_Area], ways: _Ways, lonlat: Floats) -> list[tuple[_Area, Any]]:
    """The polygon of each area. A ring that the extract's border cut is closed straight."""
    stops = np.cumsum(ways.lengths)
    spans = dict(zip(ways.ids.tolist(), map(slice, stops - ways.lengths, stops), strict=True))
    shapes = []
    for area in areas:
        parts = [lonlat[spans[way]] for way in area.ways if way in spans]
        parts = [part[~np.isnan(part[:, 0])] for part in parts]
        lines = shapely.MultiLineString([part for part in parts if len(part) > 1])
        shape = shapely.Polygon()
        for line in shapely.get_parts(shapely.line_merge(lines)):
            if len(points := shapely.get_coordinates(line)) > 2:
                ring = shapely.make_valid(
                    shapely.Polygon(points), method="structure", keep_collapsed=False
                )
                shape = shape.symmetric_difference(ring)  # a ring inside a ring is a hole
        if not shape.is_empty:
            shapes.append((area, shape))
    return shapes
