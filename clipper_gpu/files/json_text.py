"""JSON as we store it: the same bytes for the same values, on every system.

Seals and replays compare these bytes, so both layouts are a part of every format that uses them.
"""

import hashlib
import json
from collections.abc import Mapping


def json_bytes(value: object) -> bytes:
    """JSON for people to read: a line per key, a line per table in a list, other lists unbroken."""
    return f"{_laid_out(value, '')}\n".encode()


def json_checksum(value: object) -> str:
    """The SHA-256 of plain values, whatever the order of their keys."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _laid_out(value: object, margin: str) -> str:
    inner = f"{margin}  "
    if isinstance(value, Mapping) and value:
        lines = (f"{inner}{_line(str(k))}: {_laid_out(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
    if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
        return "[\n" + ",\n".join(inner + _line(item) for item in value) + f"\n{margin}]"
    return _line(value)


def _line(value: object) -> str:
    return json.dumps(value, allow_nan=False)
