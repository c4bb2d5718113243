"""Excel workbooks: each visible sheet is a table."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from clipper_gpu.prep.files.excel import noticing_damage, open_workbook, visible_sheets
from clipper_gpu.prep.files.text_tables import (
    HEADER_WITHIN,
    Recogniser,
    distinct_names,
    find_header,
)
from clipper_gpu.prep.trips.formats.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Table, text_columns


def workbook_tables(path: Path, name: str, recognise: Recogniser) -> Iterator[Table]:
    """The sheets of an xlsx file."""
    with path.open("rb") as file, open_workbook(file, name) as book:
        titles = visible_sheets(book)
        for title in titles:
            sheet = book.get_sheet_by_name(title)
            if sheet.start is not None:
                yield _table(sheet, name if len(titles) == 1 else f"{name}/{title}", recognise)


def _table(sheet: Any, name: str, recognise: Recogniser) -> Table:
    def rows(skip: int) -> Iterator[list[str]]:
        texts = ([_text(cell) for cell in row] for row in sheet.iter_rows())
        with noticing_damage(name):
            yield from islice(filter(any, texts), skip, None)

    top = list(islice(rows(0), HEADER_WITHIN)) or [[]]
    at = find_header(top, recognise)
    header = distinct_names(top[at])

    def read(names: Sequence[str]) -> Iterator[Batch]:
        below = rows(at + 1)
        while batch := list(islice(below, BATCH_ROWS)):
            yield Batch(text_columns(batch, header, names))

    return Table(name, text_columns(islice(rows(at + 1), SAMPLE_ROWS), header, header), read)


def _text(cell: object) -> str:
    """Excel holds whole numbers as floats, but the id 7 must not become 7.0."""
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()
