"""Numbers and points from columns of any type.

Arrow parses all text, correctly rounded, so a value does not depend on the engine or the format.
"""

import contextlib
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from clipper_gpu.kernels.arrays import Bools, Floats
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files.geometry_depth import is_safe_wkb
from clipper_gpu.prep.trips.formats.table import Column

_BLANKS = pa.array(
    ["", "NA", "N/A", "n/a", "#N/A", "#NV", "NaN", "nan", "NULL", "null", "None", "\\N", "-"]
)
# Arrow leaves the quotes on a cell that starts with a space.
_PADDING = '" \t\n\r\0\xa0\u2007\u200b\u202f\u3000\ufeff'
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SPELLINGS = (
    (r"^=?[\"']|\"$|[\s\x{a0}\x{202f}'’]", ""),
    (r"°([NSEW]?)$", r"\1"),
    ("[−–]", "-"),
    (r"^[NE]([\d.,]+)$|^([\d.,]+)[NE]$", r"\1\2"),
    (r"^[SW]([\d.,]+)$|^([\d.,]+)[SW]$", r"-\1\2"),
    (r"^(-?\d{1,3})(?:,(\d{3}))?,(\d{3}\.\d+)$", r"\1\2\3"),
    (r"^(-?\d{1,3})(?:\.(\d{3}))?\.(\d{3},\d+)$", r"\1\2\3"),
    (r"^(-?\d{1,3})[.,](\d{3})[.,](\d{3})$", r"\1\2\3"),
    (",", "."),
)
_POINT = rf"(?i)^POINT ?Z?M? ?\( *(?P<x>{_NUMBER}) +(?P<y>{_NUMBER})(?: +{_NUMBER})* *\)$"
_LAT_LON = r"^\(? *(?P<y>-?\d+\.\d+) *[,; ] *(?P<x>-?\d+\.\d+) *\)?$"
_LON_LAT = r"^\[ *(?P<x>-?\d+\.\d+) *, *(?P<y>-?\d+\.\d+) *\]$"
_WKT = r"(?i)^(SRID=\d+;)?(MULTI)?(POINT|LINESTRING)[ ZM]*\([^()]*(\([^()]*\)[^()]*)*\)$"
_HEX_WKB = "^(010[1245]0000|010[1245]0000[28A]0|0000[0-9]0000[1245])([0-9A-Fa-f]{2}){15,}$"
_LINE_TYPES = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)


class Points(NamedTuple):
    """Coordinates, NaN where there are none. `present` is false in rows that have no such end."""

    x: Floats
    y: Floats
    present: Bools


def texts(column: Column) -> Column:
    """Any column as trimmed text. What has no text form becomes null."""
    try:
        return pc.utf8_trim(column.cast(pa.string()), _PADDING)
    except pa.ArrowException:
        return pa.nulls(len(column), pa.string())


def without_blanks(text: Column) -> Column:
    """Make nulls of the usual ways to write "no value"."""
    return pc.if_else(pc.is_in(text, _BLANKS), None, text)


def matches(text: Column, pattern: str) -> Bools:
    """Which values match a regular expression."""
    found = pc.match_substring_regex(text, pattern).fill_null(False)
    return np.asarray(found.to_numpy(zero_copy_only=False))


def numbers(column: Column) -> Floats:
    """Read numbers, with a decimal point or a decimal comma. Anything else is NaN."""
    if pa.types.is_integer(column.type) or pa.types.is_float64(column.type):
        return _floats(column)
    # By way of text, a 32-bit 0.1 or a decimal becomes the number that a CSV file would give.
    text = column if pa.types.is_string(column.type) else texts(column)
    with contextlib.suppress(pa.ArrowInvalid):
        _floats(text[:64])  # a failing cast is slow, so try a few first
        return _floats(text)
    text = pc.replace_substring(without_blanks(texts(text)), ",", ".")
    with contextlib.suppress(pa.ArrowInvalid):
        return _floats(text)
    odd = ~matches(text, f"^{_NUMBER}$")
    values = np.array(_floats(pc.if_else(odd, None, text)))
    text = texts(column.filter(odd))
    for pattern, replacement in _SPELLINGS:
        text = pc.replace_substring_regex(text, pattern, replacement)
    values[odd] = _floats(pc.if_else(matches(text, f"^{_NUMBER}$"), text, None))
    return values


def weights(column: Column, decimal_mark: str, where: str) -> Floats:
    """Read weights. Unlike a coordinate, 1.234 or 1,234 could be a thousand times as much."""
    if pa.types.is_string(column.type):
        other = "," if decimal_mark == "." else "."
        doubtful = matches(column, rf"^\s*[1-9]\d?\d?(\{other}\d\d\d)+\s*$")
        if doubtful.any():
            raise ClipperError(
                f"{where} holds {column[int(doubtful.argmax())].as_py()!r}, in which {other!r} "
                "could mark decimals or thousands. Save the weights without thousands separators, "
                f"and with {decimal_mark!r} as the decimal mark throughout."
            )
    return numbers(column)


def points(column: Column) -> tuple[Points, Points]:
    """Read WKT, WKB, "lat, lon" or "[lon, lat]". Only a line has a second point: its end."""
    count = len(column)
    x, y = np.full((2, 2, count), np.nan)
    lines = np.zeros(count, bool)
    if pa.types.is_binary(column.type):
        _ends_of(_from_wkb(column.to_pylist()), np.arange(count), x, y, lines)
    else:
        text = pc.replace_substring(texts(column), "\xa0", " ")
        for pattern in (_POINT, _LAT_LON, _LON_LAT):
            if len(rows := np.flatnonzero(np.isnan(x[0]))):
                found = pc.extract_regex(text.take(rows), pattern)
                x[0, rows], y[0, rows] = (_floats(pc.struct_field(found, axis)) for axis in "xy")
        for pattern, parse in ((_WKT, _from_wkt), (_HEX_WKB, _from_hex)):
            rows = np.flatnonzero(np.isnan(x[0]))
            rows = rows[matches(text.take(rows), pattern)]
            bare = pc.replace_substring_regex(text.take(rows), r"^SRID=\d+;", "")
            _ends_of(parse(bare.to_pylist()), rows, x, y, lines)
    return Points(x[0], y[0], np.ones(count, bool)), Points(x[1], y[1], lines)


def _from_wkt(cells: list[str]) -> np.ndarray:
    with np.errstate(all="ignore"):  # 1e999 is counted as out of range, and needs no warning
        return np.asarray(shapely.from_wkt(np.array(cells, object), on_invalid="ignore"))


def _from_hex(cells: list[str]) -> np.ndarray:
    return _from_wkb([bytes.fromhex(cell) for cell in cells])


def _from_wkb(cells: list[bytes | None]) -> np.ndarray:
    safe = np.empty(len(cells), object)
    safe[:] = [cell if cell and is_safe_wkb(cell) else None for cell in cells]
    return np.asarray(shapely.from_wkb(safe, on_invalid="ignore"))


def _ends_of(shapes: np.ndarray, rows: np.ndarray, x: Floats, y: Floats, lines: Bools) -> None:
    """Write the first and last vertex of points and lines into their rows."""
    kinds, sizes = shapely.get_type_id(shapes), shapely.get_num_coordinates(shapes)
    is_line = np.isin(kinds, _LINE_TYPES) | (kinds == shapely.GeometryType.MULTIPOINT) & (sizes > 1)
    usable = (is_line & (sizes > 0)) | (sizes == 1)
    vertices, stops = shapely.get_coordinates(shapes[usable]), np.cumsum(sizes[usable])
    for end, at in enumerate((stops - sizes[usable], stops - 1)):
        x[end, rows[usable]], y[end, rows[usable]] = vertices[at].T
    lines[rows] = is_line


def _floats(column: Column) -> Floats:
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
