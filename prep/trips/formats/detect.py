"""From what the user names to tables. A format is known by its content, not by its file name."""

import contextlib
import glob
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import pyarrow as pa

from clipper_gpu.kernels.errors import ClipperError, suggestion, warn
from clipper_gpu.prep.files.column_names import known_names
from clipper_gpu.prep.files.text_tables import decode
from clipper_gpu.prep.files.unpack import ZIPS, Part, decompressed, digest, members
from clipper_gpu.prep.trips.formats.columnar import frame_table, layer_tables, parquet_table
from clipper_gpu.prep.trips.formats.delimited import delimited_table
from clipper_gpu.prep.trips.formats.excel import workbook_tables
from clipper_gpu.prep.trips.formats.feeds import json_table
from clipper_gpu.prep.trips.formats.table import Table
from clipper_gpu.prep.trips.options import TripOptions

_LAYERS = {b"SQLite format 3": ".gpkg", b"\x00\x00\x27\x0a": ".shp", b"fgb\x03": ".fgb"}
_SIDECARS = (".dbf", ".shx", ".prj", ".cpg")
_NOT_TABLES = re.compile(
    r"(?i)\.(md|pdf|docx?|rtf|html?|xml|png|jpe?g|crc|qmd|qix|sb[nx]|dbf|shx|prj|cpg|ini|db)$"
    r"|(^|/)(readme|licen[cs]e|_success)[^/]*$"
)
_STATIONS = re.compile(r"(?i)(?!.*(trip|ride|fahrt)).*station")
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or protected Excel workbook. Save it as xlsx or CSV",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
    b"%PDF": "a PDF. Ask for the trips as CSV",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the real file with git lfs pull",
}
_DAMAGE = (EOFError, ValueError, NotImplementedError, zlib.error, lzma.LZMAError)


class Source(NamedTuple):
    """A file or a frame. Only a file has a digest."""

    name: str
    digest: Callable[[], str | None]
    tables: Callable[[], Iterator[Table]]


def find_sources(given: object, options: TripOptions) -> list[Source]:
    """Expand patterns and folders. Files come in an order of their own, frames after them."""
    items = list(given) if isinstance(given, list | tuple | set | Iterator) else [given]
    if not items:
        raise ClipperError("No trips were given. Name at least one file with --trips.")
    named = [item for item in items if isinstance(item, str | os.PathLike)]
    matched = [path for item in named for path in _expand(os.fspath(item))]
    paths = {path.resolve(): path for path in matched}
    if len(paths) < len(matched):
        warn("A file of trips is named more than once. It is counted once.")
    frames = [item for item in items if not isinstance(item, str | os.PathLike)]
    files = sorted(paths.values(), key=lambda path: (path.name, path))
    return [_file_source(path, options) for path in files] + [
        _frame_source(frame, f"frame {number}") for number, frame in enumerate(frames, 1)
    ]


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn what libraries raise about a damaged file into a message."""
    try:
        yield
    except (OSError, zipfile.BadZipFile, pa.ArrowException, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise ClipperError(f"{name} cannot be read: {error.strerror}.") from error
        raise ClipperError(
            f"{name} cannot be read: {str(error).strip().rstrip('.')}. "
            "It may be cut off or damaged: fetch or export it again."
        ) from error


def _expand(pattern: str) -> list[Path]:
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111 (Path's own raises for ~nobody)
    with reading(pattern):
        if path.is_file():
            return [path]
        if path.exists() and not path.is_dir():
            raise ClipperError(f"{pattern} is a pipe or a device. Save the trips to a file first.")
        # Unlike Path.rglob, glob passes over hidden folders, in which editors keep old copies.
        wanted = Path(glob.escape(str(path)), "**") if path.is_dir() else path
        matched = glob.glob(str(wanted), recursive=True) if pattern else []  # noqa: PTH207
        files = [
            file for file in map(Path, matched) if file.is_file() and _could_be_table(file.name)
        ]
        if files:
            return files
        if "://" in pattern:
            raise ClipperError(f"{pattern} is an address. Download the trips and name the file.")
        near = os.listdir(path.parent) if path.parent.is_dir() and not path.exists() else []  # noqa: PTH208
    raise ClipperError(f"There is no file of trips at {pattern!r}.{suggestion(path.name, near)}")


def _could_be_table(name: str) -> bool:
    return not name.startswith((".", "~$")) and not _NOT_TABLES.search(name)


def _file_source(path: Path, options: TripOptions) -> Source:
    with reading(path.name):
        part = Part.on_disk(path)
    return Source(path.name, partial(digest, part), partial(_tables, part, options))


def _frame_source(frame: object, name: str) -> Source:
    return Source(name, lambda: None, lambda: iter([frame_table(frame, name)]))


def _tables(packed: Part, options: TripOptions) -> Iterator[Table]:
    part = decompressed(packed)
    head = part.head(4096)
    suffix = next((suffix for magic, suffix in _LAYERS.items() if head.startswith(magic)), None)
    if head.startswith(ZIPS):
        yield from _zipped_tables(part, options)
    elif head.startswith(b"PAR1"):
        with part.as_file() as path:
            yield from _held_in([part], [parquet_table(path, part.name)])
    elif suffix:
        with part.as_file(suffix) as path:
            yield from _layer_tables(path, part)
    elif head or not part.depth:
        yield from _held_in([part], [_text_table(part, head, options)])


def _held_in(parts: list[Part], tables: Iterable[Table]) -> Iterator[Table]:
    """Let each table tell its content: the bytes of these parts, and its sheet or layer there."""

    def content(name: str) -> str:
        return "".join(map(digest, parts)) + name.removeprefix(parts[0].name)

    return (table._replace(content=partial(content, table.name)) for table in tables)


def _layer_tables(path: Path, part: Part) -> Iterator[Table]:
    # Two Shapefiles of the same stations may differ only in their weights.
    attributes = [path.with_suffix(suffix) for suffix in (".dbf", ".DBF")]
    beside = [Part.on_disk(file) for file in attributes if file.is_file()]
    return _held_in([part, *beside], layer_tables(path, part.name))


def _text_table(part: Part, head: bytes, options: TripOptions) -> Table:
    what = next((what for magic, what in _UNREADABLE.items() if head.startswith(magic)), None)
    if what or head[257:262] == b"ustar":
        raise ClipperError(f"{part.name} is {what or 'a tar archive. Unpack it first'}.")
    with part.open() as stream:
        start = next(decode(stream, part.name, options.encoding, 4096)).lstrip()
    if not start and len(head) < 4096:
        raise ClipperError(f"{part.name} is empty. Export the trips again, or leave the file out.")
    if re.match(r"(?i)<(!doctype|html|\?xml)", start):
        raise ClipperError(f"{part.name} is a web page or XML. Export the trips as CSV or GeoJSON.")
    if re.match(r'(?:(?://|```|#).*\n\s*)?(?:\x1e?\{\s*["}]|\[\s*[\[{\]])', start):
        return json_table(part, options.encoding)
    return delimited_table(part, options.encoding, _recogniser(options))


def _recogniser(options: TripOptions) -> Callable[[Sequence[str]], int]:
    return partial(known_names, given=[name for name in options.roles().values() if name])


def _zipped_tables(part: Part, options: TripOptions) -> Iterator[Table]:
    with part.as_file() as path, zipfile.ZipFile(path) as archive:
        inside = members(part, archive)
        if "xl/workbook.xml" in archive.namelist():
            yield from _held_in([part], workbook_tables(path, part.name, _recogniser(options)))
            return
        if "content.xml" in archive.namelist():
            raise ClipperError(f"{part.name} is an OpenDocument file. Save it as xlsx or CSV.")
        wanted = [member for member in inside if not _NOT_TABLES.search(member.name)]
        for member in wanted:
            inner = PurePosixPath(member.name)
            if len(wanted) > 1 and _STATIONS.match(inner.name):
                warn(f"{member.name} is passed over: by its name it lists stations, not trips.")
            elif inner.suffix.lower() == ".shp":
                yield from _shapefile_tables(member, inside)
            else:
                yield from _tables(member, options)


def _shapefile_tables(shapes: Part, beside: list[Part]) -> Iterator[Table]:
    with tempfile.TemporaryDirectory(prefix="clipper-trips-") as folder:
        for part in beside:
            suffix = part.name[-4:].lower()
            if part.name[:-4] == shapes.name[:-4] and suffix in (".shp", *_SIDECARS):
                part.copy_to(Path(folder, "part" + suffix))
        yield from _layer_tables(Path(folder, "part.shp"), shapes)
