"""Streets from whatever holds them: OpenStreetMap, an OSMnx graph, GraphML or a line layer."""

import bz2
import gzip
import hashlib
import os
import re
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files.documents import local_path
from clipper_gpu.prep.streets.sources.lines import line_streets
from clipper_gpu.prep.streets.sources.osm import deleted_in_editor, read_osm
from clipper_gpu.prep.streets.sources.osmnx_graph import graph_streets, read_graphml
from clipper_gpu.prep.streets.sources.streets import Streets

_HEAD = 1 << 14
_OPENERS: dict[str, Any] = {"": open, ".gz": gzip.open, ".bz2": bz2.open}


def read_streets(source: object, crs: object = None) -> Streets:
    """Read streets. A file is known by its content. `crs` is for lines that state none."""
    if hasattr(source, "is_multigraph"):
        return graph_streets(source, "The graph", crs)
    if not isinstance(source, str | os.PathLike):
        return line_streets(source, crs)
    path = local_path(source)
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        raise ClipperError(
            f"{path} {cause}. Name an OpenStreetMap extract (.osm.pbf or .osm), GraphML or a line "
            "layer, or download the streets with --place."
        )
    try:
        head, packing = _head(path)
    except (OSError, EOFError, zlib.error) as error:
        raise ClipperError(f"Cannot read {path}: {error}. Check or copy it again.") from error
    if head.startswith(b"PK"):
        return line_streets(path, crs)
    root = re.search(rb"<(osm|graphml)[\s>]", head.replace(b"\0", b""))
    if b"OSMHeader" in head[:32] or (root is None and path.suffix.lower() == ".pbf"):
        streets = read_osm(path, "pbf")
    elif root is None:
        return line_streets(path, crs)
    elif root[1] == b"osm":
        edited = not packing and (b"JOSM" in head or b" action=" in head)
        deleted = deleted_in_editor(path.read_bytes()) if edited else ()
        streets = read_osm(path, "osm" + packing, deleted)
    else:
        streets = read_graphml(path, _OPENERS[packing], crs)
    return replace(streets, files={path: file_checksum(path)})


def file_checksum(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _head(path: Path) -> tuple[bytes, str]:
    """The start of the file's content, and libosmium's suffix for its compression."""
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
    for magic, suffix in ((b"\x1f\x8b", ".gz"), (b"BZh", ".bz2")):
        if head.startswith(magic):
            with _OPENERS[suffix](path) as packed:
                return packed.read(_HEAD), suffix
    return head, ""
