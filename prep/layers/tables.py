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
from clipper_gpu.prep.documents import MOST_NESTING
from clipper_gpu.prep.layers.bundle import FORMATS
from clipper_gpu.prep.layers.layer import Layer, as_text, choose_layer

_AXES = (
    (
        {"lon", "lng", "long", "longitude", "länge", "laenge", "längengrad", "laengengrad"},
        {"lat", "latitude", "breite", "breitengrad"},
    ),
    (
        {"x", "easting", "east", "rechtswert", "ostwert", "xcoord"},
        {"y", "northing", "north", "hochwert", "nordwert", "ycoord"},
    ),
)
_WKT = {"wkt", "geometry", "geom", "the_geom", "geometrie", "shape"}
_WKT_START = re.compile(r"(SRID=\d+;)?(MULTI)?(POINT|LINE|POLY|GEOMETRY)[A-Z\s]*\(", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-"}
_TITLE_ROWS = 30
_DELIMITERS = ",;\t|"


def csv_layer(text: str, name: str) -> Layer:
    """The rows of a CSV file, whatever its delimiter and whatever stands above its header."""
    csv.field_size_limit(2**31 - 1)  # one WKT polygon can be longer than the default

    def rows(delimiter: str) -> Iterable[list[str]]:
        return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def header_width(delimiter: str) -> int:
        headers = filter(_is_header, islice(rows(delimiter), _TITLE_ROWS))
        return len(next(headers, []))

    try:
        return _table_layer(list(rows(max(_DELIMITERS, key=header_width))), name, "CSV")
    except csv.Error as error:
        raise ClipperError(f"{name} is not valid CSV ({error}). Save it as {FORMATS}.") from error


def workbook_layer(data: bytes, name: str, sheet: str | None) -> Layer:
    """The rows of one sheet of an Excel workbook."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        rows = book.get_sheet_by_name(choose_layer(book.sheet_names, sheet, name)).to_python()
    except CalamineError as error:
        raise ClipperError(f"{name} is a damaged workbook ({error}). Save it as CSV.") from error
    return _table_layer([[as_text(cell) for cell in row] for row in rows], name, "Excel")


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
        max(map(line.count, _DELIMITERS)) >= width - 1 and len(re.findall(r"\d[.,]\d", line)) > 1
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


def _is_word(column: str, values: list[Any]) -> bool:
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

    def called(words: set[str]) -> list[str]:
        exact = [column for column in header if column.strip().casefold() in words]
        return exact or [column for column in header if words & _words(column)]

    wkt = [column for column in header if column.strip().casefold() in _WKT]
    if wkt := wkt or [c for c in header if "wkt" in _words(c) and len(_words(c)) == 2]:
        return [wkt]
    for east, north in _AXES:
        if (xs := called(east)) and (ys := called(north)) and not set(xs) & set(ys):
            return [xs, ys]
    return []


def _words(column: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).casefold()))


def _numbers(values: list[Any], column: str, name: str) -> list[float]:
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


def _from_wkt(values: list[Any], name: str) -> tuple[list[Any], str]:
    shapes, codes = [], set()
    for value in values:
        prefix, _, text = as_text(value).rpartition(";")
        if prefix:
            codes.add(prefix.upper().replace("SRID=", "EPSG:"))
        try:
            if text.upper().count("COLLECTION") > MOST_NESTING:
                raise NotImplementedError("it nests too deeply")
            missing = text.casefold() in _MISSING
            with np.errstate(all="ignore"):  # an infinite coordinate is refused later, by name
                shapes.append(None if missing else shapely.from_wkt(text, on_invalid="raise"))
        except (shapely.errors.ShapelyError, NotImplementedError, ValueError) as error:
            raise ClipperError(
                f"{name}: {text[:40]!r} is not WKT that we read ({str(error).strip()}). "
                "Write it like POINT (10.75 59.91)."
            ) from error
    if len(codes) > 1:
        raise ClipperError(f"{name} mixes the CRSs {listing(sorted(codes))}. Convert it to one.")
    return shapes, "".join(codes)
