"""Streets by place name: downloaded once through OSMnx, then kept with their checksum."""

import hashlib
import logging
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import shapely

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.layers.layer import Geometry
from clipper_gpu.prep.streets.sources.osmnx_graph import AREAS
from clipper_gpu.prep.streets.tags import (
    NOT_PUBLIC,
    RESTRICTED,
    WAY_KEYS,
    is_area_of_interest,
    is_restricted,
)

MOST_SQUARE_KILOMETRES = 5_000

_SERVERS = {"nominatim_url": "CLIPPER_NOMINATIM_URL", "overpass_url": "CLIPPER_OVERPASS_URL"}
_INSTEAD = "Or download an .osm.pbf extract yourself and give it as --streets."
_settings_lock = threading.Lock()
_log = logging.getLogger(__name__)


def download_name(place: str) -> str:
    """A file name that is safe everywhere, and differs for different places."""
    words = " ".join(place.casefold().split())
    stem = re.sub(r"[^a-z0-9]+", "-", words)[:60].strip("-") or "place"
    return f"{stem}-{hashlib.sha256(ascii(words).encode()).hexdigest()[:8]}.graphml"


def download(place: str, path: Path) -> None:
    """Write a place's ways as GraphML, with its boundary, public parking and restricted areas."""
    import osmnx
    import requests

    try:
        with _settings(osmnx.settings):
            boundary = _boundary(osmnx, place)
            # OSMnx's own walk filter drops cycleways and streets with `sidewalk=separate`.
            graph = osmnx.graph_from_polygon(
                boundary,
                network_type="all",
                custom_filter='["highway"]',
                simplify=False,
                retain_all=True,
                truncate_by_edge=True,
            )
            areas = _areas(osmnx, boundary)
    except requests.RequestException as error:
        raise ClipperError(
            f"Cannot download {place!r} from OpenStreetMap's servers: {error}. Check the "
            f"connection and try again. {_INSTEAD}"
        ) from error
    except (ValueError, TypeError, LookupError) as error:
        raise ClipperError(
            f"Cannot download {place!r}: {str(error).rstrip('.')}. Name a town or district with "
            f'its country, as in "Braunschweig, Germany". {_INSTEAD}'
        ) from error
    for key, shapes in {"boundary": [boundary], **areas}.items():
        graph.graph[AREAS[key]] = shapely.GeometryCollection(shapes).wkt
    osmnx.save_graphml(graph, path)


def _boundary(osmnx: ModuleType, place: str) -> Geometry:
    found = osmnx.geocode_to_gdf(place)
    size = found.to_crs("EPSG:6933").area.sum() / 1e6  # an equal-area projection
    title = found.iloc[0].get("display_name", place)
    if size > MOST_SQUARE_KILOMETRES:
        raise ClipperError(
            f"{place!r} was found as {title}, with {size:,.0f} km². The limit for a download is "
            f"{MOST_SQUARE_KILOMETRES:,} km². Name the city more exactly. {_INSTEAD}"
        )
    _log.info("Downloading %s (%.0f km²), © OpenStreetMap contributors", title, size)
    return shapely.union_all(found.geometry.to_numpy())


def _areas(osmnx: ModuleType, boundary: Geometry) -> dict[str, list[Geometry]]:
    wanted: dict[str, Any] = {key: list(values) for key, values in RESTRICTED.items()}
    wanted["amenity"].append("parking")
    wanted |= {"military": True, "access": sorted(NOT_PUBLIC)}
    try:
        features = osmnx.features_from_polygon(boundary, wanted)
    except ValueError as error:
        if "No matching features" not in str(error):
            raise
        return {}
    areas: dict[str, list[Geometry]] = {"parking": [], "restricted": []}
    for feature in features[features.geom_type.str.endswith("Polygon")].to_dict("records"):
        tags = {key: value for key, value in feature.items() if isinstance(value, str)}
        if is_area_of_interest(tags):
            key = "restricted" if is_restricted(tags) else "parking"
            areas[key].append(feature["geometry"])
    return areas


def _refuse_failure(response: Any, **_: object) -> None:
    """OSMnx would ask a busy server again without end, and take half an answer for the whole."""
    import requests

    if not response.url.endswith("/status"):
        response.raise_for_status()
        if b'"remark"' in response.content[-1000:] and b"runtime error" in response.content[-1000:]:
            raise requests.HTTPError("the server gave up before the end of its answer")


@contextmanager
def _settings(settings: ModuleType) -> Iterator[None]:
    """Change OSMnx's global settings for one download."""
    with _settings_lock:
        changes = {
            **{name: os.environ[key] for name, key in _SERVERS.items() if os.environ.get(key)},
            "use_cache": False,
            "useful_tags_way": sorted(WAY_KEYS),
            "requests_kwargs": {**settings.requests_kwargs, "hooks": {"response": _refuse_failure}},
        }
        before = {name: getattr(settings, name) for name in changes}
        try:
            vars(settings).update(changes)
            yield
        finally:
            vars(settings).update(before)
