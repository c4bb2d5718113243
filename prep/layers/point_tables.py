"""Tables of points or WKT: lists of stations, or candidates of the user's own."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any
from unicodedata import normalize

import numpy as np
import shapely

from clipper_gpu.kernels.errors import ClipperError, listing
from clipper_gpu.prep.files.column_names import meaning, squeeze
from clipper_gpu.prep.files.geometry_depth import check_wkt
from clipper_gpu.prep.files.text_tables import DELIMITERS
from clipper_gpu.prep.layers.bundle import FORMATS
from clipper_gpu.prep.layers.layer import Geometry, Layer, as_text, choose_layer

_SIZES = {"lange", "laenge", "breite"}
"""These name the axes in German, but also the length and width of a bay."""
_WKT = {"wkt", "geometry", "geom", "the_geom", "geometrie", "shape"}
_WKT_START = re.compile(r"(SRID=\d+;)?(MULTI)?(POINT|LINE|POLY|GEOMETRY)[A-Z\s]*\(", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-"}
_TITLE_ROWS = 30


def csv_layer(text: str, name: str) -> Layer:
    """The rows of a CSV file, whatever its delimiter and whatever stands above its header."""
    csv.field_size_limit(2**31 - 1)  # one WKT polygon can be longer than the default

    def rows(delimiter: str) -> Iterable[list[str]]:
        return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def header_width(delimiter: str) -> int:
        headers = filter(_is_header, islice(rows(delimiter), _TITLE_ROWS))
        return len(next(headers, []))

    try:
        return _table_layer(list(rows(max(DELIMITERS, key=header_width))), name, "CSV")
    except csv.Error as error:
        raise ClipperError(f"{name} is not valid CSV ({error}). Save it as {FORMATS}.") from error


def workbook_layer(data: bytes, name: str, sheet: str | None) -> Layer:
    """The rows of one sheet of an Excel workbook: by default, of the only one with positions."""
    from clipper_gpu.prep.files.excel import open_workbook, visible_sheets

    def rows(title: str, count: int | None = None) -> list[list[str]]:
        cells = book.get_sheet_by_name(title).to_python(nrows=count)
        return [[as_text(cell) for cell in row] for row in cells]

    with open_workbook(io.BytesIO(data), name) as book:
        titles = book.sheet_names
        if sheet is None:
            shown = visible_sheets(book)
            titles = [t for t in shown if any(map(_is_header, rows(t, _TITLE_ROWS)))] or shown[:1]
        return _table_layer(rows(choose_layer(titles, sheet, name)), name, "Excel")


def _table_layer(rows: list[list[str]], name: str, format: str) -> Layer:
    rows = [[cell.strip() for cell in row] for row in rows]
    top = next((n for n, row in enumerate(rows[:_TITLE_ROWS]) if _is_header(row)), None)
    if top is None:
        raise _no_columns(name, [cell[:30] for cell in next(filter(any, rows), [])])
    header = rows[top]
    names = [column for column in header if column]
    if len(set(names)) < len(names):
        raise ClipperError(
            f"{name} has two columns of one name among {listing(names)}. Rename one."
        )
    body = []
    for number, row in enumerate(rows[top + 1 :], top + 2):
        if any(row[len(header) :]):
            raise ClipperError(
                f"{name}: row {number} has more cells than the header. "
                "Put quotes around values that hold the delimiter."
            )
        if any(_swallows_rows(cell, len(header)) for cell in row):
            raise ClipperError(
                f"{name}: row {number} opens a quote that runs on into the next rows. Close it."
            )
        if any(row) and row != header:
            body.append(row + [""] * (len(header) - len(row)))
    columns = {key: [row[n] or None for row in body] for n, key in enumerate(header) if key}
    return columns_layer(columns, name, format)


def _swallows_rows(cell: str, width: int) -> bool:
    """Whether a cell holds a whole further row: enough delimiters, and two decimal numbers."""
    if "\n" not in cell or _WKT_START.match(cell):
        return False
    return any(
        max(map(line.count, DELIMITERS)) >= width - 1 and len(re.findall(r"\d[.,]\d", line)) > 1
        for line in cell.split("\n")[1:]
    )


def columns_layer(columns: dict[str, list[Any]], name: str, format: str) -> Layer:
    """A layer from a table that has a WKT column or two columns of coordinates."""
    # A GIS fills a column "Shape" with the word Point, and writes the position beside it.
    positions = (key for key, values in columns.items() if not _is_word(key, values))
    choices = _geometry_columns(list(positions)) or _geometry_columns(list(columns))
    if not choices:
        raise _no_columns(name, columns)
    if any(len(choice) > 1 for choice in choices):
        raise ClipperError(
            f"{name} has several columns that could give the position: "
            f"{listing(c for choice in choices for c in choice)}. Rename or remove the others."
        )
    used = [choice[0] for choice in choices]
    shapes: Any
    if len(used) == 1:
        shapes, crs = _from_wkt(columns[used[0]], name)
    else:
        xy = np.column_stack([_numbers(columns[column], column, name) for column in used])
        shapes, crs = shapely.points(xy), ""
        shapes[np.isnan(xy).any(axis=1)] = None
    attributes = {key: values for key, values in columns.items() if key not in used}
    return Layer.from_columns(name, shapes, attributes, crs, format)


def _is_word(column: str, values: list[object]) -> bool:
    """Whether a column is named like WKT but holds none."""
    named = column.strip().casefold() in _WKT
    return named and not any(_WKT_START.match(as_text(value)) for value in values)


def _no_columns(name: str, columns: Iterable[str]) -> ClipperError:
    return ClipperError(
        f"{name} is not {FORMATS} with positions. A table needs the columns lon and lat, x and y, "
        f"or wkt; this one begins with {listing(columns, 10) or 'nothing'}."
    )


def _is_header(row: Sequence[str]) -> bool:
    return bool(_geometry_columns([cell for cell in row if len(cell) < 60]))


def _geometry_columns(header: Sequence[str]) -> list[list[str]]:
    """The columns that could be the WKT, or else those that could be each of the two axes."""

    def called(axis: str) -> list[str]:
        found = [column for column in header if meaning(column).kind == axis]
        found = [c for c in found if meaning(c) == ("", axis, frozenset())] or found
        return [column for column in found if squeeze(column) not in _SIZES] or found

    wkt = [column for column in header if column.strip().casefold() in _WKT]
    if wkt := wkt or [c for c in header if "wkt" in meaning(c).rest and len(meaning(c).rest) < 3]:
        return [wkt]
    for east, north in (("lon", "lat"), ("x", "y")):
        if (xs := called(east)) and (ys := called(north)):
            return [xs, ys]
    return []


def _numbers(values: list[object], column: str, name: str) -> list[float]:
    numbers = []
    for text in map(as_text, values):
        plain = normalize("NFKC", text).replace(",", ".").replace("−", "-").removesuffix("°")
        try:
            numbers.append(np.nan if text.casefold() in _MISSING else float(plain))
        except ValueError:
            raise ClipperError(
                f"{name}: {text[:40]!r} in column {column!r} is not a coordinate. "
                "Write a decimal number without thousands separators."
            ) from None
    return numbers


def _from_wkt(values: list[object], name: str) -> tuple[list[Geometry], str]:
    shapes, codes = [], set()
    for value in values:
        prefix, _, text = as_text(value).rpartition(";")
        if prefix:
            codes.add(prefix.upper().replace("SRID=", "EPSG:"))
        try:
            missing = text.casefold() in _MISSING
            with np.errstate(all="ignore"):  # an infinite coordinate is refused later, by name
                shapes.append(None if missing else shapely.from_wkt(check_wkt(text)))
        except (shapely.errors.ShapelyError, NotImplementedError, ValueError) as error:
            raise ClipperError(
                f"{name}: {text[:40]!r} is not WKT that we read ({str(error).strip()}). "
                "Write it like POINT (10.75 59.91)."
            ) from error
    if len(codes) > 1:
        raise ClipperError(f"{name} mixes the CRSs {listing(sorted(codes))}. Convert it to one.")
    return shapes, "".join(codes)
