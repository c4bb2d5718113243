"""A file's bytes with its side-cars, unpacked in memory and within limits.

Every parser works on these bytes, so a checksum always describes what was really read.
"""

import hashlib
import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files.documents import read_bytes
from clipper_gpu.prep.files.unpack import GZIP, ZIPS, Part, decompressed, entries
from clipper_gpu.prep.layers.layer import choose_layer

FORMATS = "GeoJSON, GeoPackage, Shapefile, KML, GeoParquet or CSV"

SHAPEFILE, GEOPACKAGE, PARQUET, ZIP = b"\x00\x00\x27\x0a", b"SQLite format 3\0", b"PAR1", b"PK"
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_SUFFIXES = ((".shp", ".gpkg", ".kml", ".geojson", ".parquet"), (".json", ".csv"))


class Bundle(NamedTuple):
    """What one path holds."""

    name: str
    data: bytes
    side_cars: Mapping[str, bytes]
    """By the ending that tells them from the main file."""
    layer: str | None
    """The layer still to be chosen inside `data`."""
    files: Mapping[Path, str]
    """The SHA-256 of the file, and then of each side-car."""
    dimension: int | None = None
    """1 where only lines are of use and 2 where only polygons are, which rules out other layers."""
    is_gtfs: bool = False
    """Whether `data` is the table of stops of a GTFS feed."""

    @property
    def sha256(self) -> str:
        """The file's SHA-256; with side-cars, that of all their checksums, one to a line."""
        digests = list(self.files.values())
        lines = "".join(f"{digest}\n" for digest in digests)
        return digests[0] if len(digests) == 1 else hashlib.sha256(lines.encode()).hexdigest()


def open_bundle(path: Path, layer: str | None) -> Bundle:
    """Read a file, and what belongs to it, out of any zip or gzip wrapping."""
    if path.suffix.lower() in _SHAPEFILE_PARTS:
        raise ClipperError(f"{path} is a side-car of a Shapefile. Name the .shp file.")
    data = read_bytes(path)
    paths = _side_cars(path, data)
    side_cars = {ending: read_bytes(file) for ending, file in paths.items()}
    contents = {path: data} | {paths[ending]: side_cars[ending] for ending in paths}
    files = {file: hashlib.sha256(content).hexdigest() for file, content in contents.items()}
    bundle = Bundle(str(path), data, side_cars, layer, files)
    packed = Part.in_memory(bundle.name, data)
    if data.startswith(GZIP):
        with _unpacking(bundle.name):
            bundle = bundle._replace(data=decompressed(packed).read())
    elif data.startswith(ZIPS):
        with _unpacking(bundle.name), zipfile.ZipFile(io.BytesIO(data)) as archive:
            bundle = _from_zip(bundle, packed, archive)
    if not bundle.data:
        raise ClipperError(f"{path} is empty. Download or export it again.")
    return bundle


def _side_cars(path: Path, data: bytes) -> dict[str, Path]:
    if data.startswith(SHAPEFILE):
        beside = (file for file in sorted(path.parent.iterdir()) if file.stem == path.stem)
        return {f.suffix.lower(): f for f in beside if f.suffix.lower() in _SHAPEFILE_PARTS}
    # While a GeoPackage is open in a GIS, its latest edits stand only in the log beside it.
    log = path.with_name(f"{path.name}-wal")
    if data.startswith(GEOPACKAGE) and log.is_file() and log.stat().st_size:
        return {".gpkg-wal": log}
    return {}


def _from_zip(bundle: Bundle, packed: Part, archive: zipfile.ZipFile) -> Bundle:
    def content(entry: zipfile.ZipInfo) -> bytes:
        return packed.inner(entry.filename, partial(archive.open, entry)).read()

    listed = entries(packed, archive)
    members = dict(listed)
    if PurePosixPath("xl/workbook.xml") in members:
        for _, entry in listed:
            content(entry)  # fails if a member is larger than it declares
        return bundle
    stops = [member for member in members if member.name.lower() == "stops.txt"]
    if len(stops) == 1 and bundle.layer in (None, "stops"):
        return bundle._replace(data=content(members[stops[0]]), layer=None, is_gtfs=True)
    main, layer = _main_member(list(members), bundle)
    side_cars = {
        member.suffix.lower(): content(entry)
        for member, entry in members.items()
        if (member.parent, member.stem) == (main.parent, main.stem)
        and member.suffix.lower() in _SHAPEFILE_PARTS
    }
    return bundle._replace(data=content(members[main]), side_cars=side_cars, layer=layer)


def _main_member(members: list[PurePosixPath], bundle: Bundle) -> tuple[PurePosixPath, str | None]:
    """The member to read, and the layer that is left to choose inside it."""
    visible = [member for member in members if not member.name.startswith(".")]
    by_rank = ([m for m in visible if m.suffix.lower() in suffixes] for suffixes in _SUFFIXES)
    found = next(filter(None, by_rank), None)
    if not found:
        raise ClipperError(
            f"{bundle.name} holds no {FORMATS} file. If it holds another archive, OpenStreetMap "
            "data or GraphML, unpack it first; if another format, export that as a GeoPackage."
        )
    if len(found) == 1 and bundle.layer != found[0].stem:
        return found[0], bundle.layer
    distinct = len({member.stem for member in found}) == len(found)
    named = {member.stem if distinct else str(member): member for member in found}
    return named[choose_layer(list(named), bundle.layer, bundle.name)], None


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    damage = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError)
    try:
        yield
    except (*damage, OverflowError, RuntimeError) as error:
        raise ClipperError(
            f"{name} cannot be unpacked ({error}). Download it again, or unpack it yourself."
        ) from error
