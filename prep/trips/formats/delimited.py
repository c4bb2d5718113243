"""CSV and its relatives. The dialect is decided once, and Arrow's fast reader does the bulk."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files.text_tables import (
    Dialect,
    Recogniser,
    decode,
    distinct_names,
    find_dialect,
    split_rows,
)
from clipper_gpu.prep.files.unpack import Part
from clipper_gpu.prep.trips.formats.byte_scans import last_row_end
from clipper_gpu.prep.trips.formats.table import (
    SAMPLE_ROWS,
    Batch,
    Column,
    Table,
    plain,
    text_columns,
)

BLOCK_BYTES = 2**23
HEAD_BYTES = 2**18
LONGEST_ROW = 2**24


def delimited_table(part: Part, encoding: str | None, recognise: Recogniser) -> Table:
    """Find the header of a text file, and return its table."""
    with part.open() as stream:
        head = next(decode(stream, part.name, encoding, HEAD_BYTES))
    if "\0" in head.partition("\n")[0] or len(re.findall("[\x01-\x08]", head[:4096])) > 16:
        raise ClipperError(
            f"{part.name} is not text, nor any other known format. Trips can be CSV, xlsx, "
            "Parquet, GeoPackage, Shapefile, GeoJSON, MDS or GBFS, plain, zipped or gzipped."
        )
    dialect = find_dialect(head, recognise)
    header = distinct_names(dialect.header)
    lines = [f"{line}\n" for line in head.split("\n")[dialect.lines_above_data :]]
    rows = islice(filter(any, split_rows(lines, dialect.delimiter)), SAMPLE_ROWS)

    def read(names: Sequence[str]) -> Iterator[Batch]:
        for block in _blocks(part, encoding, dialect):
            yield _parse(block, dialect.delimiter, header, names)

    return Table(part.name, text_columns(rows, header, header), read)


def _blocks(part: Part, encoding: str | None, dialect: Dialect) -> Iterator[bytes]:
    """The rows below the header as UTF-8, in blocks that end where a row ends."""
    rest, skip = b"", dialect.lines_above_data
    with part.open() as stream:
        for text in decode(stream, part.name, encoding, BLOCK_BYTES):
            rest += text.encode("utf-8", "replace")
            while skip and (cut := rest.find(b"\n") + 1):
                rest, skip = rest[cut:], skip - 1
            end = 0 if skip else _last_row_end(rest, dialect.delimiter, part.name)
            if end:
                yield rest[:end]
                rest = rest[end:]
            if len(rest) > LONGEST_ROW:
                raise _runaway(part.name, rest, f"is longer than {LONGEST_ROW >> 20} MiB")
    if not skip and rest.strip(b"\x1a\0 \t"):
        if not _last_row_end(rest + b"\n", dialect.delimiter, part.name):
            raise _runaway(part.name, rest, "opens a quote that is never closed")
        yield rest


def _last_row_end(block: bytes, delimiter: str, name: str) -> int:
    if b'"' not in block:
        return block.rfind(b"\n") + 1
    end, runaway = last_row_end(np.frombuffer(block, np.uint8), ord(delimiter))
    if runaway >= 0:
        raise _runaway(name, block[end:], "opens a quote that is never closed")
    return end


def _runaway(name: str, row: bytes, fault: str) -> ClipperError:
    start = row[:60].decode("utf-8", "replace").partition("\n")[0]
    return ClipperError(
        f"In {name}, the row that starts with {start!r} {fault}, so the rows after it cannot be "
        "told apart. Repair or delete that row, or export the file again."
    )


def _parse(block: bytes, delimiter: str, header: list[str], names: Sequence[str]) -> Batch:
    columns, ragged = _split(block, delimiter, header, names)
    longest = np.max([pc.binary_length(column).to_numpy() for column in columns.values()], axis=0)
    if (longest <= 1).any():
        # Rows of nothing but delimiters are no trips, unlike rows that only lack coordinates.
        block = re.sub(
            rb'\n(?:[ \t%s]|"")++(?=\n|\Z)' % re.escape(delimiter.encode()), b"", b"\n" + block
        )
        columns, ragged = _split(block, delimiter, header, names)
    rows = [row for text in ragged for row in split_rows([text], delimiter) if any(row)]
    fitting = [row for row in rows if not any(row[len(header) :])]
    if fitting and not block.endswith(b"\n") and len(fitting[-1]) < len(header):
        fitting.pop()  # the file stops in the middle of a row, and perhaps of a number
    if fitting:
        mended = text_columns(fitting, header, names)
        columns = {name: pa.concat_arrays([columns[name], mended[name]]) for name in names}
    return Batch(_without_headers(columns), len(rows) - len(fitting))


def _without_headers(columns: dict[str, Column]) -> dict[str, Column]:
    """Files that were joined end to end repeat their header."""
    repeats = pa.scalar(True)
    for name, column in columns.items():
        repeats = pc.and_(repeats, pc.ends_with(column, name))
        if not repeats.true_count:
            return columns
    return {name: column.filter(pc.invert(repeats)) for name, column in columns.items()}


def _split(
    block: bytes, delimiter: str, header: list[str], names: Sequence[str]
) -> tuple[dict[str, Column], list[str]]:
    """The named columns as text, and the rows that have too few or too many cells."""
    ragged: list[str] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged.append(row.text)
        return "skip"

    keys = {name: str(header.index(name)) for name in names}
    table = pyarrow.csv.read_csv(
        pa.BufferReader(block or b"\n"),
        pyarrow.csv.ReadOptions(
            column_names=[str(place) for place in range(len(header))],
            use_threads=False,
            block_size=len(block) + 2,
        ),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, invalid_row_handler=set_aside
        ),
        pyarrow.csv.ConvertOptions(
            check_utf8=False,
            include_columns=list(keys.values()),
            column_types=dict.fromkeys(keys.values(), pa.string()),
        ),
    )
    return {name: plain(table[key]) for name, key in keys.items()}, ragged
