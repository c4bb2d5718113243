"""From a path, a frame or a geometry to a clean layer."""

import codecs
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import to_host
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.prep.files.column_names import squeeze
from clipper_gpu.prep.files.documents import decode, local_path, parse_json
from clipper_gpu.prep.layers import reproject
from clipper_gpu.prep.layers.bundle import (
    FORMATS,
    GEOPACKAGE,
    PARQUET,
    SHAPEFILE,
    ZIP,
    Bundle,
    open_bundle,
)
from clipper_gpu.prep.layers.geojson import GBFS_ZONES, json_layer
from clipper_gpu.prep.layers.layer import Layer
from clipper_gpu.prep.layers.make_valid import repaired

_GTFS, _STOP_KIND = "GTFS", squeeze("location_type")


def read_layer(
    source: object,
    crs: object = None,
    *,
    layer: str | None = None,
    source_crs: object = None,
    where: Mapping[str, object] | None = None,
) -> Layer:
    """Read vector data. Repairs and skipped features are noted in the result, and warned of.

    Parameters
    ----------
    source : path, GeoDataFrame, GeoSeries or Shapely geometry
        A local file: GeoJSON, GeoPackage, Shapefile, KML, GeoParquet, GBFS stations, MDS
        geographies, a GTFS feed, or a CSV or Excel table of points or WKT. It may be zipped or
        gzipped.
    crs : str, optional
        The CRS of the result. By default, the source's own.
    layer : str, optional
        The layer, zip member, sheet or KML folder, where the file holds several.
    source_crs : str, optional
        The CRS of a source that states none. Without either, it must be in degrees.
    where : mapping, optional
        For each attribute, the value or the list of values that a feature must have.
    """
    found = open_source(source, layer)
    if found.format == GBFS_ZONES and not where:
        raise ClipperError(
            f"{found.name} holds GBFS geofencing zones, which mix bans and permissions. Use it "
            'under [[exclude]], or choose zones with where = { name = "..." }.',
            code="gbfs_needs_filter",
            fields={"file": found.name, "keys": ["where"], "attribute": "name"},
        )
    if found.format == _GTFS and _STOP_KIND not in map(squeeze, where or ()):
        found = _boarding_stops(found)
    result = cleaned(found.keep(found.matching(where)), source_crs)
    if not len(result):
        raise ClipperError(f"{result.name} holds no feature with a geometry. Export it again.")
    if crs is not None:
        result = _in_crs(result, reproject.crs_name(crs, result.name))
    warn_of_changes(result)
    return result


def read_input(
    source: object, crs: object, layers_crs: object, dimension: int | None = None
) -> Layer:
    """Read one of several sources that have no options of their own, only a shared `layers_crs`.

    With a `dimension`, a GeoPackage's layers of other shapes are passed over.
    """
    found = open_source(source, None, dimension)
    return read_layer(found, crs, source_crs=reproject.if_unstated(found, layers_crs))


def open_source(source: object, layer: str | None, dimension: int | None = None) -> Layer:
    """A source's features as they stand in it."""
    if isinstance(source, str | os.PathLike):
        source = open_bundle(local_path(source), layer)._replace(dimension=dimension)
    if not isinstance(source, Bundle):
        return source if isinstance(source, Layer) else _object_layer(to_host(source))
    content = parse_bundle(source)
    found = content if isinstance(content, Layer) else json_layer(content, source.name)
    return replace(found, files=source.files)


def parse_bundle(bundle: Bundle) -> Any:
    """Parse a file by its content, whatever its name: to a `Layer`, or to a JSON value."""
    # Each parser is imported on need: reading GeoJSON is part of a command's start-up time.
    name, data, layer = bundle.name, bundle.data, bundle.layer
    if data.startswith((GEOPACKAGE, SHAPEFILE, PARQUET)):
        from clipper_gpu.prep.layers.gdal import gdal_layer, parquet_layer

        return parquet_layer(bundle) if data.startswith(PARQUET) else gdal_layer(bundle)
    if data.startswith(ZIP + b"\3\4"):
        from clipper_gpu.prep.layers.point_tables import workbook_layer

        return workbook_layer(data, name, layer)
    if b"\0\0" in data[:200] and not data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        raise ClipperError(f"{name} is in a format that we do not read. Export it as {FORMATS}.")
    text = decode(data, name)
    first = text[:10_000].lstrip()[:1]
    if first == "<":
        from clipper_gpu.prep.layers.kml import kml_layer

        return kml_layer(text, name, layer)
    if layer is not None:
        raise ClipperError(
            f"{name} has no layers. Remove layer = {layer!r}, or filter with where.",
            code="no_layers",
            fields={"file": name, "layer": layer, "keys": ["layer"]},
        )
    if first in ("{", "[", "\x1e"):
        return parse_json(text, name)
    from clipper_gpu.prep.layers.point_tables import csv_layer

    table = csv_layer(text, name)
    return replace(table, format=_GTFS) if bundle.is_gtfs else table


def _boarding_stops(stops: Layer) -> Layer:
    """Without the stations and entrances that GTFS lists beside them, unless none is left."""
    kinds = next((v for key, v in stops.attributes.items() if squeeze(key) == _STOP_KIND), [])
    boarding = np.array([not (kind or "").strip("0.,") for kind in kinds], bool)
    return stops.keep(boarding) if boarding.any() else stops


def cleaned(layer: Layer, source_crs: object) -> Layer:
    """The layer with a known CRS and valid geometry."""
    return repaired(reproject.located(layer, source_crs))


def warn_of_changes(layer: Layer) -> None:
    """Tell the user what was repaired or left out."""
    if layer.repairs:
        more = f"; and {len(layer.repairs) - 3:,} more" if len(layer.repairs) > 3 else ""
        warn(f"{layer.name}: repaired invalid geometry in {'; '.join(layer.repairs[:3])}{more}.")
    if layer.skipped:
        counts = ", ".join(f"{count:,} ({reason})" for reason, count in layer.skipped.items())
        warn(f"{layer.name}: features skipped: {counts}.")


def _in_crs(layer: Layer, crs: str) -> Layer:
    if crs == layer.crs:
        return layer
    window = reproject.usable_bounds(crs)
    geometries = reproject.project(layer.geometries, layer.crs, crs, window)
    near = ~shapely.is_empty(geometries)
    if not near.any():
        cure = reproject.whereabouts(layer, window or (-180, -90, 180, 90))
        raise ClipperError(f"{layer.name} lies far from the city. {cure}")
    return replace(layer, geometries=geometries, crs=crs).keep(near, "far from the city")


def _object_layer(source: Any) -> Layer:
    if isinstance(source, shapely.Geometry):
        source = [source]
    if hasattr(source, "isna"):
        return _frame_layer(source)
    if isinstance(source, Mapping) or hasattr(source, "__geo_interface__"):
        return json_layer(dict(getattr(source, "__geo_interface__", source)), "The GeoJSON")
    if hasattr(source, "__len__") and all(isinstance(s, shapely.Geometry | None) for s in source):
        return Layer.from_columns("The geometry", source, {}, "", "Shapely")
    raise ClipperError(
        f"Cannot read geometry from a {type(source).__name__}. "
        "Give a path, a GeoDataFrame or a Shapely geometry."
    )


def _frame_layer(frame: Any) -> Layer:
    from clipper_gpu.prep.layers.point_tables import columns_layer

    name = f"The {type(frame).__name__}"
    table = frame.to_frame(frame.name or "geometry") if frame.ndim == 1 else frame
    if any(table.index.names) and not set(table.index.names) & set(table.columns):
        table = table.reset_index()
    columns = {
        str(key): [
            None if gap else v for v, gap in zip(values.tolist(), values.isna(), strict=True)
        ]
        for key, values in table.items()
    }
    if not hasattr(frame, "crs"):
        return columns_layer(columns, name, "DataFrame")
    shapes = columns.pop(str(frame.geometry.name or "geometry"))
    crs = frame.crs.to_wkt() if frame.crs else ""
    return Layer.from_columns(name, shapes, columns, crs, "GeoDataFrame")
