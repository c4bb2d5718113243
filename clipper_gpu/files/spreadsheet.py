"""CSV in which no text of a user's can become a formula."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

from clipper_gpu.files.atomic import PathLike, atomic_file

Cell = TypeVar("Cell")

# Where the comma is the decimal mark, a spreadsheet starts a new cell at every semicolon.
_FORMULA = re.compile(r"^(?=[\t\r\n])|(?:^|(?<=;))(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def as_text(cell: Cell) -> Cell | str:
    """Put an apostrophe before a text that a spreadsheet would evaluate. Numbers stay numbers."""
    return _FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def csv_bytes(columns: Mapping[str, Sequence[object]]) -> bytes:
    """A table, given by column, as UTF-8 with the line ends of RFC 4180 on every system."""
    text = io.StringIO(newline="")
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text).writerows([map(as_text, row) for row in rows])
    return text.getvalue().encode(errors="replace")


def write_csv(columns: Mapping[str, Sequence[object]], output: PathLike) -> None:
    """Write a table, given by column, whole or not at all."""
    with atomic_file(output) as draft:
        draft.write_bytes(csv_bytes(columns))
