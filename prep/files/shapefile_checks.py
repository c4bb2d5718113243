"""What GDAL does not check in a Shapefile: it reads damaged ones in part, without a word."""

import codecs
import struct
from pathlib import Path

from clipper_gpu.kernels.errors import ClipperError

_SAMPLE = 2**24


def check_shapefile(path: Path, name: str) -> None:
    """Refuse a Shapefile whose files are missing, cut short, or of different exports."""
    files = _files(path)
    if ".shx" not in files:
        raise ClipperError(
            f"{name} lacks its .shx file. A Shapefile is several files of one name "
            "(.shp, .shx, .dbf, .prj): keep them together, or zip them."
        )
    for ending in (".shp", ".shx"):
        if files[ending].stat().st_size < 2 * int.from_bytes(_head(files[ending], 28)[24:], "big"):
            raise ClipperError(f"{name} is cut short in its {ending}. Download or export it again.")
    if ".dbf" in files:
        _check_attributes(files[".dbf"], (files[".shx"].stat().st_size - 100) // 8, name)
    if ".prj" in files and not _is_utf8(_head(files[".prj"], _SAMPLE)):
        raise ClipperError(
            f"The .prj of {name} is not UTF-8. Take any accented letters out of the names in it."
        )


def unstated_encoding(path: Path) -> str | None:
    """The encoding of attributes where neither a .cpg nor the .dbf states one, or else None."""
    files = _files(path)
    head = _head(files[".dbf"], _SAMPLE) if ".dbf" in files and ".cpg" not in files else b""
    if head[29:30] != b"\0":
        return None
    start = int.from_bytes(head[8:10], "little")
    names = (head[at : at + 11].partition(b"\0")[0] for at in range(32, start - 32, 32))
    return "UTF-8" if _is_utf8(b" ".join([*names, head[start:]])) else "CP1252"


def _check_attributes(dbf: Path, shapes: int, name: str) -> None:
    rows, start, width = struct.unpack("<4xIHH", _head(dbf, 12).ljust(12, b"\xff"))
    if dbf.stat().st_size < start + rows * width:
        raise ClipperError(f"{name} is cut short in its .dbf. Download or export it again.")
    if rows != shapes:
        raise ClipperError(
            f"{name} has {shapes:,} shapes, but its .dbf has {rows:,} rows. "
            "Take all its files from one export."
        )


def _files(path: Path) -> dict[str, Path]:
    beside = (file for file in sorted(path.parent.iterdir()) if file.stem == path.stem)
    return {file.suffix.lower(): file for file in beside} | {".shp": path}


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _is_utf8(start: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return False
    return True
