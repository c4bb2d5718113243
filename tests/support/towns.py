"""A tiny generated town with positions, and builders of zone files for it."""

import json
from dataclasses import replace

import numpy as np
import pyproj
import shapely

from clipper_gpu.model.geography import Geography
from clipper_gpu.model.instance import Instance
from clipper_gpu.policy.policy import resolve_policy

CRS = "EPSG:32632"
ORIGIN = np.array([597_000.0, 6_643_000.0])
SIDE = 11
to_lonlat = pyproj.Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform


def town_at(xy, crs=CRS, ids=None, groups=None):
    """Candidates at the given metres, each covering only a demand point of its own."""
    count = len(xy)
    transform = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    geography = Geography(
        crs=crs,
        xy=np.rint(xy * 1000).astype(np.int64),
        lonlat=np.column_stack(transform(*xy.T)).round(7),
        demand_rows=np.arange(count, dtype=np.int32),
        radius=200_000,
    )
    city = Instance.from_arrays(np.eye(count), np.ones(count), groups, ids=ids)
    return replace(city, geography=geography)


def grid_town():
    """11 × 11 candidates 100 m apart, with ids such as "x3y7", in two districts."""
    cells = [(x, y) for x in range(SIDE) for y in range(SIDE)]
    return town_at(
        ORIGIN + 100 * np.array(cells),
        ids=[f"x{x}y{y}" for x, y in cells],
        groups=["Grünau" if x < 5 else "Old Town" for x, _ in cells],
    )


def at(x, y):
    """The longitude and latitude of a place on the grid."""
    return list(to_lonlat(*(ORIGIN + 100 * np.array([x, y]))))


def ring(x0, y0, x1, y1):
    """A ring around the candidates from (x0, y0) to (x1, y1), well clear of them all."""
    x0, y0, x1, y1 = x0 - 0.4, y0 - 0.4, x1 + 0.4, y1 + 0.4
    return [at(x0, y0), at(x1, y0), at(x1, y1), at(x0, y1), at(x0, y0)]


def block(*corners):
    return shapely.Polygon(ring(*corners))


def ids(x0, y0, x1, y1):
    return {f"x{x}y{y}" for x in range(x0, x1 + 1) for y in range(y0, y1 + 1)}


def feature(shape, **properties):
    geometry = shape.__geo_interface__ if isinstance(shape, shapely.Geometry) else shape
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def save(path, content):
    path.write_text(json.dumps(content, ensure_ascii=False), encoding="utf-8")
    return path


def zones_file(path, *shapes):
    return save(path, collection(*map(feature, shapes)))


def excluded(city, file=None, *, as_of=None, **keys):
    """The ids that one [[exclude]] entry forbids."""
    document = {"budget": 1, "as_of": as_of, "exclude": [{"file": file, **keys}]}
    return set(resolve_policy(document, city).scenario.forbidden)


def gbfs_zone(shape, may_end, *, version=2, vehicles=None, rule=None, **properties):
    flag, types = (
        ("ride_allowed", "vehicle_type_id")
        if version == 2
        else ("ride_end_allowed", "vehicle_type_ids")
    )
    first = {flag: may_end, "ride_through_allowed": True, **(rule or {})}
    return feature(shape, rules=[first | ({types: vehicles} if vehicles else {})], **properties)


def gbfs_feed(*zones, updated=1_750_000_000, **data):
    return {"last_updated": updated, "data": {"geofencing_zones": collection(*zones), **data}}


def mds_rule(*geographies, **keys):
    states = {"available": [], "non_operational": []}
    return {"rule_type": "count", "geographies": list(geographies), "states": states, **keys}


def mds_policy(*rules, **keys):
    return {"policy_id": "p", "name": "P", "start_date": 1.7e12, "rules": list(rules), **keys}


def mds_geographies(**shapes):
    return {
        "geographies": [
            {"geography_id": key, "name": key.title(), "geography_json": collection(feature(shape))}
            for key, shape in shapes.items()
        ]
    }


def kml(*placemarks):
    document = f"<Document>{''.join(placemarks)}</Document>"
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">{document}</kml>'


def placemark(name, outline, *holes, **data):
    def boundary(tag, positions):
        text = " ".join(f"{lon},{lat},0" for lon, lat in positions)
        return f"<{tag}><LinearRing><coordinates>{text}</coordinates></LinearRing></{tag}>"

    rings = boundary("outerBoundaryIs", outline)
    rings += "".join(boundary("innerBoundaryIs", hole) for hole in holes)
    values = "".join(f'<Data name="{k}"><value>{v}</value></Data>' for k, v in data.items())
    return (
        f"<Placemark><name>{name}</name><ExtendedData>{values}</ExtendedData>"
        f"<Polygon>{rings}</Polygon></Placemark>"
    )
