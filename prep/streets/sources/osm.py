"""Streets, public parking and restricted areas from an OpenStreetMap file, PBF or XML."""

import re
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
import shapely

from clipper_gpu.kernels.arrays import Floats, Int64s
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.prep.layers.layer import Geometry
from clipper_gpu.prep.streets.sources.osm_ways import Tags, Way, WayReader
from clipper_gpu.prep.streets.sources.streets import Streets, edges_along
from clipper_gpu.prep.streets.tags import (
    AREA_KEYS,
    KEYS,
    is_area_of_interest,
    is_restricted,
    way_kind,
)

Deleted = Collection[tuple[str, int]]


class _Area(NamedTuple):
    restricted: bool
    ways: list[int]
    """The ids of the ways that make up its rings."""


class _Ways(NamedTuple):
    """Ways of interest, with their nodes end to end. A kind of -1 marks a mere ring."""

    ids: list[int]
    kinds: Int64s
    lengths: Int64s
    nodes: Int64s
    lonlat: Floats


def deleted_in_editor(xml: bytes) -> Deleted:
    """JOSM saves what its user deleted with a mark, which libosmium does not know."""
    marked = re.finditer(rb"<(way|relation)(\s[^<>]*\baction=.delete[^<>]*)>", xml)
    ids = ((found[1], re.search(rb"\sid=.(-?\d{1,19})", found[2])) for found in marked)
    return {(kind.decode(), int(number[1])) for kind, number in ids if number}


def read_osm(path: Path, file_format: str, deleted: Deleted = ()) -> Streets:
    """Read a file in one of libosmium's formats. Its objects may stand in any order."""
    try:
        # An absolute path, because libosmium hands anything that looks like a URL to curl.
        file = osmium.io.File(str(path.absolute()), file_format)
        areas = list(_multipolygons(file, deleted))
        ways = _read_ways(WayReader(file), areas, deleted)
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise ClipperError(
            f"{path} cannot be read as OpenStreetMap data: {error}. If it was cut short, "
            "download it again."
        ) from error
    _, firsts, nodes = np.unique(ways.nodes, return_index=True, return_inverse=True)
    lonlat = ways.lonlat[firsts]
    ends, owners = edges_along(nodes, ways.lengths)
    walkable = ways.kinds[owners] >= 0
    present = ~np.isnan(lonlat[ends, 0]).any(axis=1)
    if broken := len(np.unique(owners[walkable & ~present])):
        warn(f"{path.name} lacks nodes of {broken:,} ways. Their present parts are used.")
    shapes = _shapes(areas, ways)
    return Streets(
        name=str(path),
        lonlat=lonlat,
        ends=ends[walkable & present],
        kinds=ways.kinds[owners[walkable & present]].astype(np.int8),
        parking=tuple(shape for area, shape in shapes if not area.restricted),
        restricted=tuple(shape for area, shape in shapes if area.restricted),
    )


def _multipolygons(file: osmium.io.File, deleted: Deleted) -> Iterator[_Area]:
    relations: Any = osmium.FileProcessor(file, osmium.osm.RELATION)
    for relation in relations.with_filter(osmium.filter.KeyFilter(*AREA_KEYS)):
        tags = {} if ("relation", relation.id) in deleted else dict(relation.tags)
        if tags.get("type") == "multipolygon" and is_area_of_interest(tags):
            members = {member.ref for member in relation.members if member.type == "w"}
            yield _Area(is_restricted(tags), sorted(members))


def _read_ways(reader: WayReader, areas: list[_Area], deleted: Deleted) -> _Ways:
    """Read the walkable ways and the rings of `areas`, and add the areas that are one way."""
    rings = {way for area in areas for way in area.ways}
    kept: list[Way] = []
    kinds: list[int] = []
    meaning = cache(_meaning)  # a city has few distinct sets of the tags that matter
    for way in reader.tagged(("highway", *AREA_KEYS), KEYS):
        kind, of_interest, restricted = meaning(() if ("way", way.id) in deleted else way.tags)
        if is_area := of_interest and way.is_ring():
            areas.append(_Area(restricted, [way.id]))
        if kind >= 0 or is_area:
            kept.append(way)
            kinds.append(kind)
    for way in reader.numbered(rings.difference(way.id for way in kept)):
        kept.append(way)
        kinds.append(-1)
    return _Ways([way.id for way in kept], np.array(kinds, np.int64), *reader.nodes_of(kept))


def _meaning(pairs: Tags) -> tuple[int, bool, bool]:
    tags = {key.decode(): value.decode(errors="replace") for key, value in pairs}
    kind = way_kind(tags)
    return -1 if kind is None else kind, is_area_of_interest(tags), is_restricted(tags)


def _shapes(areas: list[_Area], ways: _Ways) -> list[tuple[_Area, Geometry]]:
    """The polygon of each area. A ring that the extract's border cut is closed straight."""
    stops = np.cumsum(ways.lengths)
    spans = dict(zip(ways.ids, map(slice, stops - ways.lengths, stops), strict=True))
    shapes = []
    for area in areas:
        parts = [ways.lonlat[spans[way]] for way in area.ways if way in spans]
        parts = [part[~np.isnan(part[:, 0])] for part in parts]
        if len(parts) > 1:
            lines = shapely.MultiLineString([part for part in parts if len(part) > 1])
            parts = list(map(shapely.get_coordinates, shapely.get_parts(shapely.line_merge(lines))))
        shape = None
        for outline in (shapely.polygons(part) for part in parts if len(part) > 2):
            ring = shapely.make_valid(outline, method="structure", keep_collapsed=False)
            # A ring inside a ring is a hole.
            shape = ring if shape is None else shape.symmetric_difference(ring)
        if shape is not None and not shape.is_empty:
            shapes.append((area, shape))
    return shapes
