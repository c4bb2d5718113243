"""From a zone file of any format to the area and the candidates that it forbids."""

import os
import re
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.errors import ClipperError, ClipperWarning, listing
from clipper_gpu.prep.files.documents import local_path
from clipper_gpu.prep.layers.bundle import Bundle, open_bundle
from clipper_gpu.prep.layers.geojson import CURB_ZONES, GBFS_ZONES, MDS_GEOGRAPHIES, json_layer
from clipper_gpu.prep.layers.layer import Geometry, Layer, as_text
from clipper_gpu.prep.layers.read import cleaned, open_source, parse_bundle
from clipper_gpu.prep.layers.reproject import widened
from clipper_gpu.prep.zones.bans import Bans, ZoneOptions
from clipper_gpu.prep.zones.buffers import buffered
from clipper_gpu.prep.zones.candidate_index import Candidates
from clipper_gpu.prep.zones.gbfs import gbfs_bans, has_rules
from clipper_gpu.prep.zones.mds import mds_bans, policies_of

_KIND_COLUMN = re.compile(
    r"(type?|kind|category|kategorie|class|rule|restriction|status|allowed|parking|(\b|_)art)$",
    re.IGNORECASE,
)
_RIM_DEGREES = 0.005


class Zones(NamedTuple):
    """What a source forbids in one city."""

    layer: Layer
    """The bans near the city, in the source's CRS, with all that was repaired or skipped."""
    area: Geometry
    """Their union with its buffer, in the city's CRS."""
    rows: Int32s
    as_of: date | None
    notes: tuple[ClipperWarning, ...]
    """Warnings for the user."""


def read_zones(source: object, candidates: Candidates, options: ZoneOptions) -> Zones:
    """Read the bans of a path, an opened file, a GeoDataFrame or a geometry."""
    bans = _read_bans(source, candidates, options)
    layer = bans.layer if options.buffer else _areas_only(bans.layer)
    shapes = candidates.project(layer.geometries, layer.crs)
    near = ~shapely.is_empty(shapes)
    if bans.elsewhere is not None:
        shapes = np.append(shapes, candidates.project(np.array([bans.elsewhere]), layer.crs))
    rows = candidates.within(shapes, options.buffer, drawn_in=layer.crs)
    notes, fields = [note.at(layer.name) for note in bans.notes], {"file": layer.name}
    if not len(layer) and not len(rows):
        when = f" as of {bans.as_of.isoformat()}" if bans.as_of else ""
        text = f"{layer.name} holds no ban{when}, so it touches no candidate."
        day = bans.as_of.isoformat() if bans.as_of else None
        notes.append(ClipperWarning(text, code="no_bans", fields={**fields, "as_of": day}))
    elif not len(rows):
        why = "" if near.any() else f" {candidates.whereabouts(layer)}"
        text = f"{layer.name} touches no candidate, so it forbids nothing.{why}"
        code = "forbids_nothing" if near.any() else "far_from_city"
        notes.append(ClipperWarning(text, code=code, fields=fields))
    elif len(rows) == len(candidates.xy):
        text = f"{layer.name} forbids every candidate. Check that it holds only bans."
        notes.append(ClipperWarning(text, code="forbids_everything", fields=fields))
    drawn = buffered(shapes, options.buffer) if options.buffer else shapes
    area = _polygons(shapely.union_all(drawn))
    return Zones(layer.keep(near, "far from the city"), area, rows, bans.as_of, tuple(notes))


def _read_bans(source: object, candidates: Candidates, options: ZoneOptions) -> Bans:
    if isinstance(source, str | os.PathLike):
        source = open_bundle(local_path(source), options.layer)
    if not isinstance(source, Bundle):
        return _layer_bans(open_source(source, None), None, candidates, options)
    content = parse_bundle(source)
    if isinstance(content, Layer):
        bans = _layer_bans(content, None, candidates, options)
    elif policies_of(content) is not None:
        bans = mds_bans(content, source.name, options)
    else:
        bans = _layer_bans(json_layer(content, source.name), content, candidates, options)
    return bans._replace(layer=replace(bans.layer, files={**source.files, **bans.layer.files}))


def _layer_bans(layer: Layer, feed: object, candidates: Candidates, options: ZoneOptions) -> Bans:
    if layer.format != GBFS_ZONES and not has_rules(layer):
        return _plain_bans(layer, options)
    _refuse_unused(layer, options, "geographies")
    return gbfs_bans(layer, feed, options, widened(candidates.bounds, _RIM_DEGREES))


def _plain_bans(layer: Layer, options: ZoneOptions) -> Bans:
    """Every feature that passes the filter is a ban."""
    _refuse_unused(layer, options, "geographies", "precedence", "vehicle_type")
    if not options.where:
        _refuse_without_rules(layer)
    layer = cleaned(layer.keep(layer.matching(options.where)), options.crs)
    return Bans(layer, options.as_of, () if options.where else _mixed_kinds(layer))


def _refuse_unused(layer: Layer, options: ZoneOptions, *keys: str) -> None:
    for key in keys:
        if getattr(options, key) is not None:
            kinds = "an MDS policy" if key == "geographies" else "GBFS zones and MDS policies"
            raise ClipperError(
                f"{layer.name} is {layer.format}, and {key} is only for {kinds}. Remove it."
            )


def _refuse_without_rules(layer: Layer) -> None:
    """Some formats draw areas of every purpose, and leave their meaning to another file."""
    if not len(layer) or layer.format not in (MDS_GEOGRAPHIES, CURB_ZONES):
        return
    keys = ("geography_type", "name", "geography_id", "curb_zone_id")
    key = next((key for key in keys if any(layer.attributes.get(key, ()))), "name")
    values = sorted({as_text(value) for value in layer.column(key)} - {""})
    policy = ' Or name the MDS policy as the file, with this one as geographies = "...".'
    raise ClipperError(
        f"{layer.name} holds {layer.format}, which alone do not say what is banned. Choose the "
        f'bans with where = {{ {key} = ["..."] }}, from {listing(values, 8)}.'
        f"{policy if layer.format == MDS_GEOGRAPHIES else ''}",
        code="areas_without_rules",
        fields={
            "file": layer.name,
            "format": layer.format,
            "keys": ["where", "geographies"] if layer.format == MDS_GEOGRAPHIES else ["where"],
            "attribute": key,
            "values": values,
        },
    )


def _mixed_kinds(layer: Layer) -> tuple[ClipperWarning, ...]:
    """Point out an attribute that sorts the zones into kinds, of which some may not be bans."""
    for key in filter(_KIND_COLUMN.search, layer.attributes):
        kinds = sorted({as_text(value) for value in layer.attributes[key]} - {""})
        if 1 < len(kinds) <= 12:
            text = (
                f"all {len(layer):,} zones count as bans, though their {key} is one of "
                f'{listing(kinds, 12)}. If only some are, add where = {{ {key} = ["..."] }}.'
            )
            fields = {"zones": len(layer), "keys": ["where"], "attribute": key, "values": kinds}
            return (ClipperWarning(text, code="mixed_kinds", fields=fields),)
    return ()


def _areas_only(layer: Layer) -> Layer:
    areas = shapely.area(layer.geometries) > 0
    if len(layer) and not areas.any():
        raise ClipperError(
            f"{layer.name} holds only points or lines, which enclose nothing. "
            "Give them a width in metres, as in buffer = 25, or draw polygons.",
            code="needs_buffer",
            fields={"file": layer.name, "keys": ["buffer"]},
        )
    return layer.keep(areas, "a point or a line, and no buffer")


def _polygons(geometry: Geometry) -> Geometry:
    """The polygons of an overlay, without the lines and points that touching shapes leave."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return shapely.normalize(shapely.MultiPolygon(list(parts[shapely.area(parts) > 0])))
