"""Text tables as people save them: find the encoding, the delimiter and the header, once."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import IO, NamedTuple

from clipper_gpu.kernels.errors import ClipperError

DELIMITERS = ",;\t|"
HEADER_WITHIN = 100
"""The most rows of title and notes above a header."""

Recogniser = Callable[[Sequence[str]], int]
"""Counts the cells of a row that name a column which the reader is looking for."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_COORDINATE = re.compile(r"(?<![\d.])\d+\.\d{3}(?:\d\d|\d?[ ,]+-?\d+\.\d{3})")
_LONGEST_NAME = 200
_AS_WINDOWS = "clipper-as-windows-1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


class Dialect(NamedTuple):
    """How a text table is written."""

    delimiter: str
    header: list[str]
    lines_above_data: int


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) // 4 and min(even, odd) * 10 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(stream: IO[bytes], name: str, encoding: str | None, size: int) -> Iterator[str]:
    """Decode a stream in pieces of about `size` bytes, with every line end as a line feed.

    A byte-order mark outranks `encoding`. With neither, the text is UTF-8, and bytes that are not
    are Windows-1252. That cannot change a number or a delimiter, whatever the true code page.
    """
    block = stream.read(size)
    known = marked_encoding(block) or encoding
    letters = codecs.getincrementaldecoder(known or "utf-8")("strict" if known else _AS_WINDOWS)
    lines = io.IncrementalNewlineDecoder(letters, translate=True)
    try:
        while block:
            yield lines.decode(block)
            block = stream.read(size)
        yield lines.decode(b"", final=True)
    except UnicodeError as error:
        raise ClipperError(
            f"{name} is not {known} text throughout ({error}). "
            "Give its true encoding with --encoding, or save it again as UTF-8."
        ) from error


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Split lines into trimmed cells, up to the first row that cannot be split."""
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            yield [cell.strip() for cell in row]
    except csv.Error:
        return


def is_data(row: Sequence[str]) -> bool:
    """Whether a row holds a number with the many decimals of a coordinate, as no header does."""
    return any(map(_COORDINATE.search, row))


def find_header(rows: Sequence[Sequence[str]], recognise: Recogniser) -> int:
    """The row with the most known names; failing that, the fullest above the first coordinates.

    With neither, it is the first row that is as full as most.
    """
    filled = [sum(map(bool, row)) for row in rows]
    data = [is_data(row) for row in rows]
    # Street names in a row of data can look like names of columns: Breite Straße, Long Lane.
    known = [0 if data[at] else recognise(row) for at, row in enumerate(rows)]
    if any(known):
        return max(range(len(rows)), key=lambda row: (known[row], filled[row]))
    if any(data) and any(above := filled[: data.index(True)]):
        return above.index(max(above))
    usual = Counter(count for count in filled if count).most_common(1) or [(0, 0)]
    return next((row for row, count in enumerate(filled) if count >= usual[0][0]), 0)


def find_dialect(head: str, recognise: Recogniser) -> Dialect:
    """Choose the delimiter under which the start of a file shows the best header."""
    found = []
    for delimiter in DELIMITERS:
        lines = io.StringIO(head)
        rows, ends = [], []
        for row in islice(split_rows(lines, delimiter), HEADER_WITHIN):
            rows.append(row)
            ends.append(lines.tell())
        if rows:
            at = find_header(rows, recognise)
            found.append(Dialect(delimiter, rows[at], head.count("\n", 0, ends[at] - 1) + 1))
    return max(
        found,
        key=lambda dialect: (
            not is_data(dialect.header),
            recognise(dialect.header),
            len(dialect.header),
        ),
        default=Dialect(",", [], 0),
    )


def distinct_names(header: Iterable[object]) -> list[str]:
    """Trim the names of columns, and number the repeats: lat, lat#2."""
    names: dict[str, None] = {}
    seen: Counter[str] = Counter()
    for cell in header:
        name = base = str(cell).strip().lstrip("\ufeff")[:_LONGEST_NAME]
        while name in names:
            seen[base] += 1
            name = f"{base}#{seen[base] + 1}"
        names[name] = None
    return list(names)
