"""The values that the keys of [[exclude]] and [[lock]] entries may take."""

import math
import re
from collections.abc import Callable
from typing import Any

from clipper_gpu.kernels.errors import ClipperError, suggestion
from clipper_gpu.model.scenario import amount, one_of
from clipper_gpu.prep.zones.dates import parse_date

MOST_METRES = 20_000


def checked_value(key: str, value: Any) -> Any:
    """The value of an entry's key, in its usual spelling."""
    check: Callable[[Any, str], Any] = _CHECKS.get(key, _text)
    return check(value, key)


def _text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ClipperError(f"{key} must be one text in quotes, not {_short(value)}.")
    return value


def _short(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _metres(value: Any, key: str) -> Any:
    amount(value, f"{key} (in metres)", MOST_METRES)
    return value


def _day(value: Any, key: str) -> str:
    if len(text := parse_date(value, key).isoformat()) > 10:
        raise ClipperError(f"{key} is a whole day. Write {text[:10]} without a time.")
    return text


def _checksum(value: Any, key: str) -> str:
    digits = _text(value, key).strip().lower().removeprefix("sha256:")
    if not re.fullmatch("[0-9a-f]{64}", digits):
        raise ClipperError(f"{key} must be 64 hexadecimal digits, as clipper register prints them.")
    return digits


def _ids(value: Any, key: str) -> Any:
    if not isinstance(value, list) or not all(type(item) in (int, str) for item in value):
        raise ClipperError(f'{key} must be a list such as ["a", "b"], not {_short(value)}.')
    return value


def _where(value: Any, key: str) -> Any:
    def simple(wanted: Any) -> bool:
        items = wanted if isinstance(wanted, list) else [wanted]
        return bool(items) and all(
            math.isfinite(item) if isinstance(item, float) else isinstance(item, str | int)
            for item in items
        )

    if not isinstance(value, dict) or not all(map(simple, value.values())):
        raise ClipperError(
            f'{key} must be a table such as {{ kind = ["no_parking", "no_ride"] }}, '
            f"not {_short(value)}."
        )
    return value


def _is_position(value: Any) -> bool:
    return (
        isinstance(value, list)
        and len(value) == 2
        and all(type(number) in (int, float) and abs(number) < 1e9 for number in value)
    )


def _point(value: Any, key: str) -> Any:
    if isinstance(value, dict) and set(value) == {"lon", "lat"}:
        value = [value["lon"], value["lat"]]
    if not _is_position(value):
        raise ClipperError(f"{key} must be [longitude, latitude], not {_short(value)}.")
    return value


def _circle(value: Any, key: str) -> Any:
    keys = ("lon", "lat", "radius")
    example = f"{key} = {{ lon = 10.75, lat = 59.91, radius = 150 }}"
    for unknown in sorted(set(value) - set(keys)) if isinstance(value, dict) else ():
        raise ClipperError(f"Unknown key {unknown!r}.{suggestion(unknown, keys)} Write {example}.")
    if not isinstance(value, dict) or not _is_position([value.get("lon"), value.get("lat")]):
        raise ClipperError(f"Write {example}, not {_short(value)}.")
    if not _metres(value.get("radius"), "The circle's radius"):
        raise ClipperError("The circle's radius is 0. Give it in metres.")
    return value


def rings_of(polygon: list[Any]) -> list[Any]:
    """An inline polygon as its outline followed by its holes."""
    return [polygon] if _is_position(polygon[0]) else polygon


def _polygon(value: Any, key: str) -> Any:
    if not (isinstance(value, list) and value) or not all(
        isinstance(ring, list) and len(ring) >= 3 and all(map(_is_position, ring))
        for ring in rings_of(value)
    ):
        raise ClipperError(
            f"{key} must list at least three corners as [longitude, latitude], not {_short(value)}."
        )
    return value


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "ids": _ids,
    "point": _point,
    "circle": _circle,
    "polygon": _polygon,
    "where": _where,
    "buffer": _metres,
    "within": _metres,
    "valid_from": _day,
    "valid_until": _day,
    "sha256": _checksum,
    "geographies_sha256": _checksum,
    "crs": lambda value, key: f"EPSG:{value}" if type(value) is int else _text(value, key),
    "precedence": lambda value, key: one_of(value, ("bans", "order"), key),
}
