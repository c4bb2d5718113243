"""Members whose last digits depend on a library, held against what this machine makes of them."""

import json
import math
from collections.abc import Mapping
from typing import Any

from clipper_gpu.records.json_text import json_bytes

_SAME_OUTLINE = 5e-7  # degrees: a few centimetres, by which GEOS and PROJ may change their minds
_SUMS = ("omitted", "omitted_over_added")


def same_audit(data: bytes, expected: bytes) -> bool:
    """Every round exactly, and the sums of fractional gains in whatever order they were added."""
    values = json.loads(expected)
    try:
        stored = json.loads(data)
        for key in _SUMS:
            if type(values[key]) is float and math.isclose(stored[key], values[key], rel_tol=1e-12):
                values[key] = stored[key]
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return False
    return json_bytes(values) == data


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
