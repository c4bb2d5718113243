"""JSON as a table, read piece by piece: MDS trips, GBFS vehicles, GeoJSON or plain records."""

import json
import re
from collections.abc import Generator, Iterator, Sequence
from itertools import chain, groupby, islice
from typing import Any

import pyarrow as pa

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files.text_tables import decode
from clipper_gpu.prep.files.unpack import Part
from clipper_gpu.prep.trips.formats.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Table

LARGEST_VALUE = 2**26
"""The most characters of one record, or of any value outside the list of records."""

_LISTS = (
    *("trips", "features", "bikes", "vehicles", "vehicles_status"),  # MDS, GeoJSON and GBFS
    *("data", "records", "results", "items", "rows", "rides", "rentals", "fahrten"),
)
_FEEDS = ("data", "result")
_SPACE = re.compile(r"[\s\x1e\ufeff]*")
_MOST_FIELDS = 2_000
_MOST_DEPTH = 8
PIECE_BYTES = 2**20

Row = dict[str, str]


class JsonStream:
    """Walks one or more JSON documents: lists of records, feeds that hold such a list, or records.

    Iterating gives each record with the other members of its document, such as `crs`. That
    dictionary is complete once the document has been read to its end.
    """

    def __init__(self, pieces: Iterator[str], name: str) -> None:
        self._pieces, self._name = pieces, name
        self._text, self._at = "", 0
        self._decoder = json.JSONDecoder()

    def __iter__(self) -> Iterator[tuple[object, dict[str, object]]]:
        while opening := self._peek():
            around: dict[str, object] = {}
            if opening == "[":
                yield from ((record, around) for record in self._items())
            elif not (yield from self._members(around, 0)):
                yield around, {}

    def _members(
        self, around: dict[str, object], depth: int
    ) -> Generator[tuple[object, dict[str, object]], None, bool]:
        """Yield the records inside an object, and return whether it has a list of them."""
        listed = False
        for _ in self._between("{", "}"):
            key = self._value()
            self._expect(":")
            if key in _LISTS and self._peek() == "[":
                listed = True
                yield from ((record, around) for record in self._items())
            elif key in _FEEDS and self._peek() == "{" and depth < 2:
                listed |= yield from self._members(around, depth + 1)
            else:
                around[str(key)] = self._value()
        return listed

    def _items(self) -> Iterator[object]:
        return (self._value() for _ in self._between("[", "]"))

    def _between(self, opening: str, closing: str) -> Iterator[None]:
        """Stop before each element of a list or an object."""
        self._expect(opening)
        if self._peek() != closing:
            yield
            while self._peek() == ",":
                self._at += 1
                yield
        self._expect(closing)

    def _value(self) -> object:
        self._peek()
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
            except RecursionError:
                raise self._fault("it is nested too deeply") from None
            except json.JSONDecodeError as error:
                cut_short = error.msg.startswith("Unterminated") or len(error.doc) - error.pos < 16
                if not (cut_short and self._refill()):
                    self._at = error.pos
                    raise self._fault(error.msg.lower()) from None
            else:
                # A number near the end of the text may go on in the next piece.
                if len(self._text) - end > 2 or not self._refill():
                    self._at = end
                    return value

    def _peek(self) -> str:
        while True:
            space = _SPACE.match(self._text, self._at)
            self._at = space.end() if space else self._at
            if self._at < len(self._text) or not self._refill():
                return self._text[self._at : self._at + 1]

    def _expect(self, mark: str) -> None:
        if self._peek() != mark:
            raise self._fault(f"expecting {mark!r}")
        self._at += 1

    def _refill(self) -> bool:
        """Double the unread text at least, so that a long value is parsed only a few times."""
        parts, left = [self._text[self._at :]], len(self._text) - self._at
        if left > LARGEST_VALUE:
            raise self._fault(f"one value is longer than {LARGEST_VALUE >> 20} MiB")
        added = 0
        while added <= left and (piece := next(self._pieces, None)) is not None:
            parts.append(piece)
            added += len(piece)
        if added:
            self._text, self._at = "".join(parts), 0
        return added > 0

    def _fault(self, cause: str) -> ClipperError:
        rest = self._text[self._at : self._at + 40]
        near = repr(rest) if rest else "its end"
        return ClipperError(
            f"{self._name} cannot be read as JSON: {cause}, at {near}. "
            "If it is cut off or damaged, fetch it again. If it is not UTF-8, give --encoding."
        )


def json_table(part: Part, encoding: str | None) -> Table:
    """Read the file once for its fields, which any record may be the first to have."""

    def records() -> Iterator[tuple[object, dict[str, object]]]:
        with part.open() as stream:
            yield from JsonStream(decode(stream, part.name, encoding, PIECE_BYTES), part.name)

    def read(names: Sequence[str]) -> Iterator[Batch]:
        rows = (tuple(map(row.get, names)) for row in _rows(records()))
        while batch := list(islice(rows, BATCH_ROWS)):
            columns = zip(names, zip(*batch, strict=True), strict=True)
            yield Batch({name: pa.array(cells, pa.string()) for name, cells in columns})

    samples: dict[str, list[str]] = {}
    document: dict[str, object] | None = None

    def noting() -> Iterator[tuple[object, dict[str, object]]]:
        nonlocal document
        for record, around in records():
            document = around
            yield record, around

    for row in _rows(noting()):
        for name, value in row.items():
            if len(sample := samples.setdefault(name, [])) < SAMPLE_ROWS:
                sample.append(value)
        if len(samples) > _MOST_FIELDS:
            raise ClipperError(
                f"The records of {part.name} have more than {_MOST_FIELDS:,} fields, so they are "
                "not trips. JSON must hold MDS trips, GBFS vehicles, features or a list of records."
            )
    if document is None:
        samples = {"lon": [], "lat": []}  # a feed may list no vehicles at night
    stated = _at(document, "crs", "properties", "name")
    crs = {"geometry": stated} if "geometry" in samples else {}
    columns = {name: pa.array(cells, pa.string()) for name, cells in samples.items()}
    return Table(part.name, columns, read, crs)


def _rows(records: Iterator[tuple[Any, dict[str, object]]]) -> Iterator[Row]:
    for (_, vehicles), group in groupby(records, lambda pair: (id(pair[1]), _is_vehicle(pair[0]))):
        if not vehicles:
            yield from (_row(record) for record, _ in group)
        # A vehicle stands where it is at the time of the feed, which may follow the list.
        for record, feed in chain(list(islice(group, BATCH_ROWS)), group):
            seen = (
                feed.get("last_updated") or feed.get("lastUpdated") or record.get("last_reported")
            )
            yield _row(record | {"last_reported": None, "available_until": None, "time": seen})


def _is_vehicle(record: object) -> bool:
    """Whether a record is a vehicle of GBFS."""
    return isinstance(record, dict) and "is_reserved" in record


def _row(record: object) -> Row:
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


def _flatten(record: dict[str, object], prefix: str, row: Row, depth: int) -> None:
    for key, value in record.items():
        if isinstance(value, dict):
            if point := _wkt(value.get("geometry", value)):
                row[prefix + key] = point
            elif depth < _MOST_DEPTH:
                _flatten(value, f"{prefix}{key}.", row, depth + 1)
        elif value is not None and not (isinstance(value, list) and len(value) != 2):
            row[prefix + key] = str(value)


def route_ends(features: list[object]) -> dict[str, object]:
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


def _timestamp(feature: object) -> object:
    try:
        return int(float(_at(feature, "properties", "timestamp")))
    except (TypeError, ValueError, OverflowError):
        return None


def _point(feature: object) -> str:
    return _wkt(_at(feature, "geometry")) or ""


def _wkt(geometry: object) -> str | None:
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


def _at(value: object, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value
