"""An archive's policy geometry, whose last digits depend on the versions of GEOS and PROJ."""

import json
from collections.abc import Mapping
from typing import Any

from clipper_gpu.records.json_text import json_bytes

_SAME_OUTLINE = 5e-7  # degrees: a few centimetres, by which GEOS and PROJ may change their minds


def same_geometry(data: bytes, expected: Mapping[str, Any]) -> bool:
    """The same features, with outlines that lie within centimetres of each other."""
    if data == json_bytes(expected):
        return True
    import shapely

    def same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
        a, b = (shapely.geometry.shape(feature["geometry"]) for feature in (one, other))
        near = a.buffer(_SAME_OUTLINE).covers(b) and b.buffer(_SAME_OUTLINE).covers(a)
        return bool(near) and {**one, "geometry": None} == {**other, "geometry": None}

    try:
        stored = json.loads(data)
        pairs = zip(stored["features"], expected["features"], strict=True)
        laid_out = json_bytes({**expected, "features": stored["features"]}) == data
        return laid_out and all(same(*pair) for pair in pairs)
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ):
        return False
