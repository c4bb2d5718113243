"""WKB that is safe to parse: GEOS recurses into nested collections until the stack overflows."""

import struct
from collections.abc import Sequence

import numpy as np
import shapely

_ALWAYS_SHALLOW = 1024
"""Bytes. Each level of nesting takes nine."""
_POINT, _LINE, _MULTIPOINT, _MULTILINE = 1, 2, 4, 5


def parse_wkb(values: Sequence[bytes | None]) -> np.ndarray:
    """Shapely geometries. What is damaged, or long and neither points nor lines, becomes None."""
    safe = np.empty(len(values), object)
    safe[:] = [v if v and (len(v) <= _ALWAYS_SHALLOW or _is_flat(v)) else None for v in values]
    return np.asarray(shapely.from_wkb(safe, on_invalid="ignore"))


def _is_flat(wkb: bytes) -> bool:
    try:
        kind, _, parts, at = _header(wkb, 0)
        if kind not in (_MULTIPOINT, _MULTILINE):
            return kind in (_POINT, _LINE)
        for _ in range(parts):
            kind, size, vertices, at = _header(wkb, at)
            if kind not in (_POINT, _LINE):
                return False
            at += size * vertices
    except (LookupError, struct.error):
        return False
    return True


def _header(wkb: bytes, at: int) -> tuple[int, int, int, int]:
    """The kind, the bytes per vertex, the number of vertices or parts, and where those begin."""
    number = {0: ">I", 1: "<I"}[wkb[at]]
    (code,) = struct.unpack_from(number, wkb, at + 1)
    # ISO marks heights and measures in the thousands. PostGIS has bits for them, and for an SRID.
    iso, kind = divmod(code & 0xFFFF, 1000)
    size = 8 * (2 + (iso | code >> 31 | code >> 29 & 2).bit_count())
    at += 9 if code >> 29 & 1 else 5
    if iso > 3:
        raise LookupError(code)
    if kind == _POINT:
        return kind, size, 1, at
    return kind, size, struct.unpack_from(number, wkb, at)[0], at + 4
