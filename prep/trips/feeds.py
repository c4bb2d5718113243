"""JSON as a table: MDS trips, GBFS vehicles, GeoJSON features, or plain records."""

from collections.abc import Iterator, Sequence
from itertools import chain, groupby, islice
from typing import Any

import pyarrow as pa

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.tables import decode
from clipper_gpu.prep.trips.jsonstream import JsonStream
from clipper_gpu.prep.trips.parts import Part
from clipper_gpu.prep.trips.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Table

MOST_FIELDS = 2_000
MOST_DEPTH = 8
PIECE_BYTES = 2**20

Row = dict[str, str]


def json_table(part: Part, encoding: str | None) -> Table:
    """Read the file once for its fields, which any record may be the first to have."""

    def records() -> Iterator[tuple[Any, dict[str, Any]]]:
        with part.open() as stream:
            yield from JsonStream(decode(stream, part.name, encoding, PIECE_BYTES), part.name)

    def read(names: Sequence[str]) -> Iterator[Batch]:
        rows = (tuple(map(row.get, names)) for row in _rows(records()))
        while batch := list(islice(rows, BATCH_ROWS)):
            columns = zip(names, zip(*batch, strict=True), strict=True)
            yield Batch({name: pa.array(cells, pa.string()) for name, cells in columns})

    samples: dict[str, list[str]] = {}
    document: dict[str, Any] | None = None

    def noting() -> Iterator[tuple[Any, dict[str, Any]]]:
        nonlocal document
        for record, around in records():
            document = around
            yield record, around

    for row in _rows(noting()):
        for name, value in row.items():
            if len(sample := samples.setdefault(name, [])) < SAMPLE_ROWS:
                sample.append(value)
        if len(samples) > MOST_FIELDS:
            raise ClipperError(
                f"The records of {part.name} have more than {MOST_FIELDS:,} fields, so they are "
                "not trips. JSON must hold MDS trips, GBFS vehicles, features or a list of records."
            )
    if document is None:
        samples = {"lon": [], "lat": []}  # a feed may list no vehicles at night
    stated = _at(document, "crs", "properties", "name")
    crs = {"geometry": stated} if "geometry" in samples else {}
    columns = {name: pa.array(cells, pa.string()) for name, cells in samples.items()}
    return Table(part.name, columns, read, crs)


def _rows(records: Iterator[tuple[Any, dict[str, Any]]]) -> Iterator[Row]:
    for (_, vehicles), group in groupby(records, lambda pair: (id(pair[1]), _is_vehicle(pair[0]))):
        if not vehicles:
            yield from (_row(record) for record, _ in group)
        # A vehicle stands where it is at the time of the feed, which may follow the list.
        for record, feed in chain(list(islice(group, BATCH_ROWS)), group):
            seen = (
                feed.get("last_updated") or feed.get("lastUpdated") or record.get("last_reported")
            )
            yield _row(record | {"last_reported": None, "available_until": None, "time": seen})


def _is_vehicle(record: Any) -> bool:
    """Whether a record is a vehicle of GBFS."""
    return isinstance(record, dict) and "is_reserved" in record


def _row(record: Any) -> Row:
    row: Row = {}
    if isinstance(record, dict):
        if "geometry" in record and ("properties" in record or record.get("type") == "Feature"):
            properties = record.get("properties")
            geometry = {"geometry": _wkt(record.get("geometry"))}
            record = (properties if isinstance(properties, dict) else {}) | geometry
        if isinstance(route := _at(record, "route", "features"), list):
            record = route_ends(route) | {k: v for k, v in record.items() if k != "route"}
        _flatten(record, "", row, 0)
    return row


def _flatten(record: dict[str, Any], prefix: str, row: Row, depth: int) -> None:
    for key, value in record.items():
        if isinstance(value, dict):
            if point := _wkt(value.get("geometry", value)):
                row[prefix + key] = point
            elif depth < MOST_DEPTH:
                _flatten(value, f"{prefix}{key}.", row, depth + 1)
        elif value is not None and not (isinstance(value, list) and len(value) != 2):
            row[prefix + key] = str(value)


def route_ends(features: list[Any]) -> dict[str, Any]:
    """MDS before 2.0 lists the points of a route in no promised order."""
    timed = [feature for feature in features if _timestamp(feature) is not None]
    # Two points of one instant are ordered by place, so that their listed order cannot matter.
    ordered = sorted(timed, key=lambda feature: (_timestamp(feature), _point(feature))) or features
    first, last = (ordered[0], ordered[-1]) if ordered else (None, None)
    return {
        "start_location": _point(first),
        "end_location": _point(last) if len(ordered) > 1 else "",
        "start_time": _timestamp(first),
        "end_time": _timestamp(last),
    }


def _timestamp(feature: Any) -> Any:
    try:
        return int(float(_at(feature, "properties", "timestamp")))
    except (TypeError, ValueError, OverflowError):
        return None


def _point(feature: Any) -> str:
    return _wkt(_at(feature, "geometry")) or ""


def _wkt(geometry: Any) -> str | None:
    """A GeoJSON point, or the two ends of a line, as WKT."""
    kind, coordinates = _at(geometry, "type"), _at(geometry, "coordinates")
    try:
        match kind:
            case "Point":
                ends = [coordinates]
            case "LineString" | "MultiPoint":
                ends = coordinates[:1] + coordinates[1:][-1:]
            case "MultiLineString":
                ends = [coordinates[0][0], coordinates[-1][-1]]
            case _:
                return None
        text = ", ".join(f"{float(end[0])!r} {float(end[1])!r}" for end in ends)
    except (LookupError, TypeError, ValueError, OverflowError):
        return None
    return f"{'POINT' if len(ends) == 1 else 'LINESTRING'} ({text})"


def _at(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value
