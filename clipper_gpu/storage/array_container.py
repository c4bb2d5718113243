"""A city file: a JSON header and raw arrays. docs/reference/city-format.md has the layout.

Nothing is compressed, so reading a file takes no more memory than the file's own size.
"""

import hashlib
import json
import math
import os
import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.files import formats
from clipper_gpu.kernels.errors import AlteredError

Arrays = Mapping[str, NDArray[Any]]

_MAGIC = b"CLIPPER CITY"
_PREAMBLE = struct.Struct("<12sIQQ32s")  # magic, version, file size, header size, header SHA-256
_MOST_HEADER_BYTES = 1 << 26
_TYPES = re.compile(r"<(i4|i8|f8|U[1-9]\d{0,5})")


def write_arrays(path: Path, facts: Mapping[str, object], arrays: Arrays) -> None:
    """Write the same bytes for the same content."""
    little = {k: np.ascontiguousarray(v, v.dtype.newbyteorder("<")) for k, v in arrays.items()}
    table = [[name, array.dtype.str, array.shape] for name, array in little.items()]
    values = formats.CITY.lowest({**facts, "arrays": table})
    version = values.pop("version")
    header = json.dumps(values, sort_keys=True, allow_nan=False).encode()
    size = _PREAMBLE.size + len(header) + sum(array.nbytes for array in little.values())
    digest = hashlib.sha256(header).digest()
    with path.open("wb") as stream:
        stream.write(_PREAMBLE.pack(_MAGIC, version, size, len(header), digest) + header)
        for array in little.values():
            stream.write(array.reshape(-1).view(np.uint8).data)


def read_arrays(path: Path) -> tuple[formats.Values, Arrays]:
    """Read the header and the arrays. The header is verified; the arrays are the caller's job.

    A header that passes its checksum but makes no sense raises a built-in error.
    """
    with path.open("rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        facts = _read_header(stream, path, size)
        arrays = {}
        for name, dtype, shape in facts["arrays"]:
            if not _TYPES.fullmatch(dtype) or not all(type(n) is int and n >= 0 for n in shape):
                raise ValueError(f"array {name} has an unknown type or shape")
            if math.prod(shape) * np.dtype(dtype).itemsize > size - stream.tell():
                raise ValueError(f"array {name} is larger than the file")
            array = np.fromfile(stream, dtype, math.prod(shape)).reshape(shape)
            arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=False)
        if stream.tell() != size:
            raise ValueError("bytes follow the last array")
    return facts, arrays


def stored_checksums(path: Path) -> tuple[object, object]:
    """Those of the city and of its costs, as a file's header states them. No array is read."""
    with path.open("rb") as stream:
        header = _read_header(stream, path, os.fstat(stream.fileno()).st_size)
    costs = header.get("costs")
    return header.get("checksum"), costs.get("checksum") if isinstance(costs, dict) else None


def starts_as_city(path: Path) -> bool:
    """Whether a file is a city, or what an interrupted copy left of one."""
    with path.open("rb") as stream:
        return _MAGIC.startswith(stream.read(len(_MAGIC)))


def altered(path: Path, sign: str) -> AlteredError:
    """The error for a city whose bytes are not those that were written."""
    return AlteredError(
        f"{path} was altered or damaged: {sign}. Copy it again, or prepare the city again."
    )


def _read_header(stream: BinaryIO, path: Path, size: int) -> formats.Values:
    start = stream.read(_PREAMBLE.size)
    if not starts_as_city(path):
        raise AlteredError(
            f"{path} is not a city file, or its start is damaged. Make one with `clipper prepare`."
        )
    if len(start) < _PREAMBLE.size:
        raise _truncated(path, f"only {size} bytes")
    _, version, whole, length, digest = _PREAMBLE.unpack(start)
    known = formats.CITY.version({"version": version}, path)
    if size < whole:
        raise _truncated(path, f"{size:,} of its {whole:,} bytes")
    if size > whole:
        raise altered(path, f"it has {size:,} bytes instead of {whole:,}")
    header = stream.read(min(length, size, _MOST_HEADER_BYTES))
    if not known or len(header) != length or hashlib.sha256(header).digest() != digest:
        raise altered(path, "its header does not match its checksum")
    facts = formats.CITY.migrated(json.loads(header) | {"version": version})
    del facts["version"]
    return facts


def _truncated(path: Path, held: str) -> AlteredError:
    return AlteredError(
        f"{path} is truncated: it has {held}. Copy it again, or prepare the city again."
    )
