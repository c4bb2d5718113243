"""WKB and WKT that are safe to parse: GEOS follows nested collections until the stack overflows."""

import struct

import numpy as np

from clipper_gpu.prep.files.documents import MOST_NESTING

_ALWAYS_SHALLOW = 1024
"""Bytes. Each level of nesting takes nine."""
_POINT, _LINE, _POLYGON, _COLLECTION = 1, 2, 3, 7
_NO_BRACKETS = bytes(set(range(256)) - set(b"()"))


def check_wkt(text: str) -> str:
    """The text itself, or a `ValueError` if it nests too deeply."""
    if text.count("(") > MOST_NESTING:
        brackets = text.encode(errors="replace").translate(None, _NO_BRACKETS)
        steps = np.where(np.frombuffer(brackets, np.uint8) == ord("("), np.int8(1), np.int8(-1))
        if np.cumsum(steps, dtype=np.int32).max() > MOST_NESTING:
            raise ValueError(f"it nests more than {MOST_NESTING} levels deep")
    return text


def is_safe_wkb(wkb: bytes) -> bool:
    """Whether WKB is too short to nest deeply, or is seen to hold only shallow, straight shapes."""
    if len(wkb) <= _ALWAYS_SHALLOW:
        return True
    unread, at = [1], 0  # how many parts each open collection still holds
    try:
        while 0 < len(unread) <= MOST_NESTING:
            if not unread[-1]:
                unread.pop()
                continue
            unread[-1] -= 1
            parts, at = _step(wkb, at)
            unread.append(parts)
    except (LookupError, struct.error):
        return False
    return not unread


def _step(wkb: bytes, at: int) -> tuple[int, int]:
    """Pass a simple shape or the head of a collection. Returns its parts, and where it ends."""
    number = struct.Struct({0: ">I", 1: "<I"}[wkb[at]])
    (code,) = number.unpack_from(wkb, at + 1)
    # ISO marks heights and measures in the thousands. PostGIS has bits for them, and for an SRID.
    iso, kind = divmod(code & 0xFFFF, 1000)
    if iso > 3 or not _POINT <= kind <= _COLLECTION:
        raise LookupError(code)
    vertex = 8 * (2 + (iso | code >> 31 | code >> 29 & 2).bit_count())
    at += 9 if code >> 29 & 1 else 5
    if kind == _POINT:
        return 0, at + vertex
    (count,), at = number.unpack_from(wkb, at), at + 4
    if kind == _LINE:
        return 0, at + vertex * count
    if kind != _POLYGON:
        return count, at
    for _ in range(count):
        at += 4 + vertex * number.unpack_from(wkb, at)[0]
    return 0, at
