"""The areas of a run, ready to publish: where to park around each site, and where not to."""

from typing import Any

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Floats
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.geography import Geography
from clipper_gpu.model.instance import Instance
from clipper_gpu.prep.layers.layer import LONLAT, Geometries, Geometry
from clipper_gpu.prep.layers.reproject import project
from clipper_gpu.storage.run import Run

Feature = dict[str, Any]

DECIMALS = 7  # of a degree: about a centimetre
_CLEARANCE = 0.02  # metres, so that areas stay apart when their corners are rounded


def geography_of(city: Instance) -> Geography:
    """The city's geography, without which there is nothing to draw."""
    if city.geography is None:
        raise ClipperError(
            "This run's city was made from arrays and has no coordinates. Only CSV can be "
            "written: join its ids to your own table of candidates."
        )
    return city.geography


def parking_zones(run: Run, radius: float) -> Geometries:
    """For each site, in metres, the ground within `radius` that is nearest to it and not banned.

    A feed's parking area overrides its bans, so none may reach into one. A lock inside a ban
    overrides it by design, and keeps its whole zone.
    """
    xy = geography_of(run.city).xy[run.plan.sites] / 1000
    points = shapely.points(xy)
    zones: Geometries = shapely.buffer(points, radius, quad_segs=6)
    for one, other in shapely.STRtree(points).query(points, "dwithin", 2 * radius + 1).T:
        if np.hypot(*(xy[one] - xy[other])) > 4 * _CLEARANCE:
            zones[one] = zones[one].difference(_side_of(xy[other], xy[one], radius))
    bans = shapely.get_parts(banned_area(run))
    forbidden = set(run.plan.scenario.forbidden)
    index = shapely.STRtree(bans)
    for site, name in enumerate(run.plan.ids.tolist()):
        near = bans[index.query(zones[site], "dwithin", _CLEARANCE)]
        if len(near) and name not in forbidden:
            frame = zones[site].envelope.buffer(1)
            ban = shapely.union_all(shapely.intersection(near, frame)).buffer(_CLEARANCE)
            parts = shapely.get_parts(zones[site].difference(ban))
            zones[site] = min(parts, key=points[site].distance, default=shapely.Polygon())
    # A site in a gap of millimetres between two bans still needs an area that survives rounding.
    crushed = shapely.is_empty(shapely.buffer(zones, -_CLEARANCE))
    zones[crushed] = shapely.buffer(points[crushed], 0.1, quad_segs=2)
    return zones


def banned_area(run: Run) -> Geometry:
    """All the policy's exclusions as one area, in metres."""
    return shapely.union_all([item.geometry for item in run.policy.exclusions])


def exclusion_features(run: Run) -> list[Feature]:
    """A feature for each [[exclude]] entry that has an area."""
    drawn = [item for item in run.policy.exclusions if item.geometry and item.geometry.area]
    areas = in_degrees([item.geometry for item in drawn], run.city) if drawn else []
    return [
        feature(area, {"kind": "no_parking", "name": item.name, "forbidden": len(item.rows)})
        for item, area in zip(drawn, areas, strict=True)
    ]


def in_degrees(areas: Geometries | list[Geometry], city: Instance) -> list[Geometry]:
    """Areas in the city's metres as valid, rounded MultiPolygons that wind as RFC 7946 asks."""
    moved = project(np.array(areas, object), geography_of(city).crs, LONLAT, None)
    snapped = shapely.set_precision(moved, 10**-DECIMALS)
    rounded = shapely.transform(snapped, lambda xy: xy.round(DECIMALS))
    return [
        shapely.orient_polygons(shapely.normalize(shapely.MultiPolygon(_polygons(area))))
        for area in rounded
    ]


def feature(geometry: Geometry, properties: dict[str, object]) -> Feature:
    """A GeoJSON feature."""
    return {"type": "Feature", "geometry": geometry.__geo_interface__, "properties": properties}


def collection(features: list[Feature]) -> dict[str, object]:
    """A GeoJSON feature collection."""
    return {"type": "FeatureCollection", "features": features}


def _polygons(area: Geometry) -> list[Geometry]:
    parts = shapely.get_parts(shapely.get_parts(area))
    return list(parts[shapely.area(parts) > 0])


def _side_of(other: Floats, site: Floats, radius: float) -> Geometry:
    """As much of the half plane nearer to `other` as could overlap the zone of `site`."""
    toward = (other - site) / np.hypot(*(other - site))
    middle, reach = (site + other) / 2 - _CLEARANCE * toward, 2 * radius + 1
    along, beyond = reach * np.array([-toward[1], toward[0]]), reach * toward
    return shapely.Polygon(
        [middle - along, middle + along, middle + along + beyond, middle - along + beyond]
    )
