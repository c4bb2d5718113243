"""Move geometry between coordinate systems so that edges stay where they were drawn."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyproj
import shapely

from clipper_gpu.kernels.arrays import Floats
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.prep.layers.layer import LONLAT, Geometries, Layer
from clipper_gpu.prep.layers.make_valid import MOST_VERTICES, make_valid, without_empty_parts

Bounds = tuple[float, float, float, float]

# An edge of 50 m bends by under 0.2 mm when it is projected, at any latitude with a city.
_STEP_METRES = 50
_METRES_PER_RADIAN = 6_378_137
_MARGIN_DEGREES = 6
_MOST_DEGREES = (360, 90.001)  # a polygon around the world may overshoot it a little


def _needs_crs(cause: str, code: str, **fields: object) -> ClipperError:
    cure = 'Name it, as in crs = "EPSG:25832", or save the file with its CRS.'
    return ClipperError(cause, cure=cure, code=code, fields=fields | {"keys": ["crs"]})


def crs_name(crs: object, name: str) -> str:
    """The short name of a flat CRS where it has one, or else its definition."""
    if isinstance(crs, str) and (crs == LONLAT or crs.endswith("CRS84")):
        return LONLAT
    try:
        parsed = pyproj.CRS.from_user_input(crs).to_2d()
    except (pyproj.exceptions.CRSError, TypeError, ValueError) as error:
        shown = str(crs)[:80]
        cause = f"{name}: the CRS {shown!r} is unknown."
        raise _needs_crs(cause, "crs_unknown", file=name, crs=shown) from error
    if not (parsed.is_geographic or parsed.is_projected):
        cause = f"{name}: the CRS {parsed.name!r} is not tied to the earth."
        raise _needs_crs(cause, "crs_not_on_earth", file=name, crs=parsed.name)
    return ":".join(parsed.to_authority(min_confidence=90) or [parsed.to_wkt()])


def in_degrees(crs: str) -> bool:
    """Whether a CRS holds longitudes and latitudes."""
    return crs == LONLAT or pyproj.CRS(crs).is_geographic


def located(layer: Layer, source_crs: object) -> Layer:
    """Settle the layer's CRS. Without one, only numbers that can be degrees are taken as such."""
    crs = crs_name(source_crs or layer.crs or LONLAT, layer.name)
    if source_crs and layer.crs and crs != _known(layer.crs, crs):
        warn(f"{layer.name} states another CRS than {crs}, which was given and is used.")
    xy, owners = shapely.get_coordinates(layer.geometries, return_index=True)
    if (absurd := ~(np.abs(xy) < 1e9).all(axis=1)).any():
        label = layer.label(owners[absurd][0])
        raise ClipperError(f"{layer.name}: {label} lies at no place on earth. Correct it.")
    beyond = (np.abs(xy) > _MOST_DEGREES).any(axis=1)
    if beyond.any() and in_degrees(crs):
        x, y = xy[beyond][0]
        label = layer.label(owners[beyond][0])
        cause = f"{layer.name}: {label} lies at ({x:.10g}, {y:.10g}), which is not in degrees"
        if abs(x) <= 90 and abs(y) <= 180:
            raise ClipperError(f"{cause}: it looks swapped. Put the longitude first.")
        if beyond.mean() < 0.5:
            raise ClipperError(f"{cause}, unlike most others. Correct it or remove it.")
        raise _needs_crs(
            f"{cause}, so its CRS is missing or wrong.",
            "crs_missing",
            file=layer.name,
            feature=label,
            x=float(x),
            y=float(y),
        )
    return replace(layer, crs=crs)


def if_unstated(layer: Layer, crs: object) -> str | None:
    """A CRS given once for several sources, unless this one states its own or is in degrees."""
    if crs is None:
        return None
    given, stated = crs_name(crs, layer.name), _known(layer.crs, "")
    small = (np.abs(shapely.get_coordinates(layer.geometries)) <= _MOST_DEGREES).all()
    if stated:
        return given if in_degrees(stated) and not small else None
    return None if small and not in_degrees(given) else given


def _known(crs: str, otherwise: str) -> str:
    try:
        return crs_name(crs, "")
    except ClipperError:
        return otherwise


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        source, target = source[:80], target[:80]
        cause = f"No way leads from {source} to {target}."
        raise _needs_crs(cause, "crs_unreachable", source=source, target=target) from error


def move_points(xy: Floats, source: str, target: str) -> Floats:
    """Positions, one per row, in another CRS."""
    return np.column_stack(
        _transformer(source, target).transform(*xy.T.tolist() if len(xy) == 1 else xy.T)
    )


def usable_bounds(crs: str) -> Bounds | None:
    """The longitudes and latitudes in which a projection is still well behaved."""
    area = pyproj.CRS(crs).area_of_use
    if area is None or area.west > area.east or in_degrees(crs):
        return None
    return widened(area.bounds, _MARGIN_DEGREES)


def widened(bounds: Bounds, degrees: float) -> Bounds:
    """Bounds in degrees with a margin, kept on the globe."""
    west, south, east, north = bounds
    return (
        max(west - degrees, -180),
        max(south - degrees, -89),
        min(east + degrees, 180),
        min(north + degrees, 89),
    )


def project(geometries: Geometries, source: str, target: str, window: Bounds | None) -> Geometries:
    """Geometries in another CRS, cut to a window in degrees. What lies outside comes back empty.

    They are cut first because a polygon around the world folds over in a local projection, and
    their long edges are divided because a line that is straight in one CRS bends in another.
    """
    geometries = cut(geometries, source, window)
    if source == target:
        return geometries
    unit = pyproj.CRS(source).axis_info[0].unit_conversion_factor
    step = _STEP_METRES / (unit * _METRES_PER_RADIAN if in_degrees(source) else unit)
    step = max(step, shapely.length(geometries).sum() / MOST_VERTICES)
    dense = shapely.segmentize(geometries, step)
    moved: Geometries = shapely.transform(dense, lambda xy: move_points(xy, source, target))
    xy, owners = shapely.get_coordinates(moved, return_index=True)
    moved[owners[~np.isfinite(xy).all(axis=1)]] = shapely.Polygon()
    invalid = ~shapely.is_valid(moved)  # rounding can make rings cross that only touched
    moved[invalid] = make_valid(moved[invalid])
    return moved


def cut(geometries: Geometries, crs: str, window: Bounds | None) -> Geometries:
    """What lies within a window in degrees, if there is one."""
    if window is None:
        return geometries
    bounds = window if crs == LONLAT else _transformer(LONLAT, crs).transform_bounds(*window)
    if not np.isfinite(bounds).all() or bounds[0] >= bounds[2]:
        return geometries
    frame, inside = shapely.box(*bounds), geometries.copy()
    own = shapely.bounds(geometries)
    beyond = ((own[:, :2] < bounds[:2]) | (own[:, 2:] > bounds[2:])).any(axis=1)
    inside[beyond] = without_empty_parts(shapely.intersection(geometries[beyond], frame))
    return inside


def whereabouts(layer: Layer, window: Bounds) -> str:
    """For a layer that misses a window altogether: the likely cause, and the cure."""
    x, y = np.median(shapely.get_coordinates(layer.geometries), axis=0)
    if shapely.intersects_xy(
        shapely.box(*window), *move_points(np.array([[y, x]]), layer.crs, LONLAT)[0]
    ):
        return "Its coordinates look swapped: put the longitude (or easting) first."
    lon, lat = move_points(np.array([[x, y]]), layer.crs, LONLAT)[0]
    return f"It lies near longitude {lon:.2f}, latitude {lat:.2f}: check the file and its CRS."
