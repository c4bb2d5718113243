"""Excel workbooks, opened within limits."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from clipper_gpu.kernels.errors import ClipperError

MOST_CELLS = 30_000_000
"""The largest sheet, as its last row times its last column: all of that is held in memory."""


@contextmanager
def open_workbook(file: IO[bytes], name: str) -> Iterator[CalamineWorkbook]:
    """An xlsx file as a `CalamineWorkbook`. Damage to any part of it is a `ClipperError`."""
    _check_size(file, name)
    file.seek(0)
    with noticing_damage(name), CalamineWorkbook.from_filelike(file) as book:
        yield book


@contextmanager
def noticing_damage(name: str) -> Iterator[None]:
    """Name a workbook whose cells cannot be read."""
    try:
        yield
    except BaseException as error:
        # An absurd date makes the reader panic, and that class is no Exception nor has a module.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise ClipperError(
            f"{name} is a damaged workbook ({error}). Save it again, or as CSV."
        ) from error


def visible_sheets(book: CalamineWorkbook) -> list[str]:
    """The titles of the sheets that a reader of the workbook sees."""
    return [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]


def _check_size(file: IO[bytes], name: str) -> None:
    """One stray cell in the far corner would make the reader ask for all memory, and abort."""
    with zipfile.ZipFile(file) as archive:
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
