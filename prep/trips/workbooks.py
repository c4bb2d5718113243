"""Excel workbooks: each visible sheet is a table."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.tables import HEADER_WITHIN, Recogniser, distinct_names, find_header
from clipper_gpu.prep.trips.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Table, text_columns

MOST_CELLS = 30_000_000
"""The largest sheet, as its last row times its last column: all of that is held in memory."""


def workbook_tables(path: Path, name: str, recognise: Recogniser) -> Iterator[Table]:
    """The sheets of an xlsx file."""
    _check_size(path, name)
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            titles = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
            for title in titles:
                sheet = book.get_sheet_by_name(title)
                if sheet.start is not None:
                    yield _table(sheet, name if len(titles) == 1 else f"{name}/{title}", recognise)
    except CalamineError as error:
        raise ValueError(error) from error


def _table(sheet: Any, name: str, recognise: Recogniser) -> Table:
    def rows(skip: int) -> Iterator[list[str]]:
        texts = ([_text(cell) for cell in row] for row in sheet.iter_rows())
        return islice(filter(any, texts), skip, None)

    top = list(islice(rows(0), HEADER_WITHIN)) or [[]]
    at = find_header(top, recognise)
    header = distinct_names(top[at])

    def read(names: Sequence[str]) -> Iterator[Batch]:
        below = rows(at + 1)
        while batch := list(islice(below, BATCH_ROWS)):
            yield Batch(text_columns(batch, header, names))

    return Table(name, text_columns(islice(rows(at + 1), SAMPLE_ROWS), header, header), read)


def _text(cell: Any) -> str:
    """Excel holds whole numbers as floats, but the id 7 must not become 7.0."""
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def _check_size(path: Path, name: str) -> None:
    """One stray cell in the far corner would make the reader ask for all memory, and abort."""
    with zipfile.ZipFile(path) as archive:
        for member in (member for member in archive.namelist() if member.endswith(".xml")):
            last_row, last_column, tail = 0, 0, b""
            with archive.open(member) as stream:
                while block := stream.read(2**22):
                    cells = re.findall(rb"""\sr=["']([A-Z]{1,7})(\d{1,10})["']""", tail + block)
                    letters, digits = map(set, zip((b"A", b"0"), *cells, strict=True))
                    last_row = max(last_row, *map(int, digits))
                    last_column = max(last_column, *map(_column_number, letters))
                    tail = block[-32:]
            if last_row * last_column > MOST_CELLS:
                raise ClipperError(
                    f"A sheet of {name} spans {last_row:,} rows and {last_column:,} columns, more "
                    f"than {MOST_CELLS:,} cells. Delete stray cells, or save the sheet as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
