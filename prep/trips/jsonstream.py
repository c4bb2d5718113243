"""The records of a JSON file, one at a time, so that a long list is never held whole."""

import json
import re
from collections.abc import Iterator
from typing import Any

from clipper_gpu.kernels.errors import ClipperError

LARGEST_VALUE = 2**26
"""The most characters of one record, or of any value outside the list of records."""

_LISTS = (
    *("trips", "features", "bikes", "vehicles", "vehicles_status"),  # MDS, GeoJSON and GBFS
    *("data", "records", "results", "items", "rows", "rides", "rentals", "fahrten"),
)
_FEEDS = ("data", "result")
_SPACE = re.compile(r"[\s\x1e\ufeff]*")


class JsonStream:
    """Walks one or more JSON documents: lists of records, feeds that hold such a list, or records.

    Iterating gives each record with the other members of its document, such as `crs`. That
    dictionary is complete once the document has been read to its end.
    """

    def __init__(self, pieces: Iterator[str], name: str) -> None:
        self._pieces, self._name = pieces, name
        self._text, self._at = "", 0
        self._decoder = json.JSONDecoder()

    def __iter__(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        while opening := self._peek():
            around: dict[str, Any] = {}
            if opening == "[":
                yield from ((record, around) for record in self._items())
            elif not (yield from self._members(around, 0)):
                yield around, {}

    def _members(self, around: dict[str, Any], depth: int) -> Any:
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

    def _items(self) -> Iterator[Any]:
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

    def _value(self) -> Any:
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
