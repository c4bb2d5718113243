"""GeoJSON, and the JSON formats that carry its geometries: GBFS, MDS and Curb."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Floats
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files.documents import Unchecked
from clipper_gpu.prep.layers.layer import LONLAT, Geometry, Layer, columns_of
from clipper_gpu.prep.layers.make_valid import check_vertices

GBFS_ZONES, MDS_GEOGRAPHIES, CURB_ZONES = "GBFS geofencing", "MDS geographies", "Curb zones"


def member(document: object, key: str) -> Unchecked:
    """A member of a feed, which stands under `data` in some versions and at the top in others."""
    if not isinstance(document, dict):
        return None
    return document[key] if key in document else member(document.get("data"), key)


def json_layer(document: object, name: str) -> Layer:
    """The features of a parsed JSON file of any kind that we know."""
    try:
        format, found = _find_features(document, name)
        features = list(found)
        records = [_attributes(feature) for feature in features]
        crs = _declared_crs(document)
    except (AttributeError, KeyError, TypeError) as error:
        raise ClipperError(
            f"{name} is not laid out as its format demands ({error}). Export it again as GeoJSON."
        ) from error
    shapes, builder = [], _Builder(name)
    for number, feature in enumerate(features, 1):
        try:
            shapes.append(builder.shape(feature.get("geometry")))
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
            raise ClipperError(
                f"{name}: the geometry of feature {number} is malformed ({error}). "
                "Correct it, or export the file again."
            ) from error
    layer = Layer.from_columns(name, shapes, columns_of(records, name), crs, format)
    return layer if crs or format == "GeoJSON" else replace(layer, crs=LONLAT)


def _find_features(document: object, name: str) -> tuple[str, Iterator[dict[str, object]]]:
    if (zones := member(document, "geofencing_zones")) is not None:
        return GBFS_ZONES, _features(zones)
    if (geographies := _geographies(document)) is not None:
        return MDS_GEOGRAPHIES, (f for item in geographies for f in _geography_features(item))
    if (stations := member(document, "stations")) is not None:
        return "GBFS stations", map(_station, stations)
    if (zones := member(document, "zones")) and "curb_zone_id" in zones[0]:
        return CURB_ZONES, ({"geometry": z.get("geometry"), "properties": z} for z in zones)
    _refuse_others(document, name)
    return "GeoJSON", _features(document)


def _refuse_others(document: object, name: str) -> None:
    first = document[0] if isinstance(document, list) and document else document
    kind = first.get("type") if isinstance(first, dict) else None
    if member(document, "exceededTransferLimit") or member(
        member(document, "properties"), "exceededTransferLimit"
    ):
        cause = "is only the first page of an ArcGIS query. Download the whole layer."
    elif member(document, "policies") is not None:
        cause = "holds policies and no geometry. Name the file of their geographies or zones."
    elif member(document, "geometryType"):
        cause = "is Esri JSON. Download it as GeoJSON instead (f=geojson in the query)."
    elif kind == "Topology":
        cause = "is TopoJSON. Convert it to GeoJSON."
    elif kind is None and member(document, "features") is None:
        cause = "is JSON, but not GeoJSON, GBFS zones or stations, or MDS. Export it as GeoJSON."
    else:
        return
    raise ClipperError(f"{name} {cause}")


def _features(value: Unchecked) -> Iterator[dict[str, object]]:
    if isinstance(value, list):
        for item in value:
            yield from _features(item)
    elif value is None:
        yield {}
    elif "features" in value or value.get("type") == "FeatureCollection":
        yield from _features(value["features"] or [])
    elif "geometry" in value or value.get("type") == "Feature":
        yield value
    else:
        yield {"geometry": value}


def _attributes(feature: Mapping[str, Unchecked]) -> dict[str, object]:
    values = {k: v for k, v in (feature.get("properties") or {}).items() if k != "geometry"}
    if "id" in feature:
        values.setdefault("id", feature["id"])
    name = values.get("name")
    if isinstance(name, list) and name and isinstance(name[0], dict):
        values["name"] = name[0].get("text")  # GBFS 3.0 lists a name per language
    return values


def _geographies(document: object) -> list[Unchecked] | None:
    items = member(document, "geographies")
    if items is None:
        items = document if isinstance(document, list) else [document]
        if not items or member(member(items[0], "geography") or items[0], "geography_json") is None:
            return None
    return [member(item, "geography") or item for item in items]


def _geography_features(geography: Mapping[str, object]) -> Iterator[dict[str, object]]:
    facts = {key: value for key, value in geography.items() if key != "geography_json"}
    for feature in list(_features(geography.get("geography_json"))) or [{}]:
        yield {"geometry": feature.get("geometry"), "properties": _attributes(feature) | facts}


def _station(station: Mapping[str, object]) -> dict[str, object]:
    if "lon" not in station:
        return {"properties": station}
    point = {"type": "Point", "coordinates": [station["lon"], station["lat"]]}
    return {"geometry": point, "properties": station}


def _declared_crs(document: object) -> str:
    """The `crs` member of the 2008 specification, which GIS programs still write."""
    crs = document.get("crs") if isinstance(document, dict) else None
    if not isinstance(crs, dict):
        return str(crs or "")
    facts = crs["properties"]
    return f"EPSG:{facts['code']}" if "code" in facts else str(facts["name"])


class _Builder:
    """Makes flat geometries and counts their vertices, to stop early in a file past the limit."""

    def __init__(self, name: str) -> None:
        self.name, self.vertices = name, 0

    def shape(self, geometry: Unchecked) -> Geometry:
        if not geometry:
            return None
        kind = geometry["type"].lower()
        if kind == "geometrycollection":
            return shapely.GeometryCollection(
                list(filter(None, map(self.shape, geometry["geometries"])))
            )
        makers = {
            "point": (self._point, shapely.multipoints),
            "linestring": (self._line, shapely.multilinestrings),
            "polygon": (self._polygon, shapely.multipolygons),
        }
        if kind.removeprefix("multi") not in makers:
            raise ValueError(f"GeoJSON has no type {geometry['type']!r}")
        make, join = makers[kind.removeprefix("multi")]
        if not (coordinates := geometry["coordinates"]):
            return None
        if not kind.startswith("multi"):
            return make(coordinates)
        parts = [make(part) for part in coordinates if part]
        return join(parts) if parts else None

    def _point(self, position: Unchecked) -> Geometry:
        return shapely.points(self._positions([position])[0])

    def _line(self, positions: Unchecked) -> Geometry:
        xy = self._positions(positions)
        return shapely.linestrings(xy if len(xy) > 1 else xy[[0, 0]])

    def _polygon(self, rings: Unchecked) -> Geometry:
        return polygon_of([self._positions(ring) for ring in rings if ring])

    def _positions(self, positions: Unchecked) -> Floats:
        self.vertices += len(positions)
        check_vertices(self.vertices, self.name)
        try:
            xy = np.array(positions, float)
        except ValueError:  # only some positions have a height
            xy = np.array([position[:2] for position in positions], float)
        if xy.ndim != 2 or xy.shape[1] < 2:
            raise ValueError("its coordinates are not nested as its type demands")
        if not np.isfinite(xy[:, :2]).all():
            raise ValueError("a coordinate is not a number")
        return xy[:, :2]


def polygon_of(rings: list[Floats]) -> Geometry:
    """A polygon from a shell and holes, which may be unclosed or too short to enclose anything."""
    if not rings:
        return shapely.Polygon()
    padded = [
        ring if len(ring) > 3 else ring[np.arange(4).clip(max=len(ring) - 1)] for ring in rings
    ]
    shell, *holes = map(shapely.linearrings, padded)
    return shapely.polygons(shell, holes or None)
