"""What every format is turned into: named columns that arrive in batches."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

BATCH_ROWS = 100_000
SAMPLE_ROWS = 200

Frame = Any
"""A table of pandas, cuDF or Arrow, which ship no usable types. `Series` is one of its columns."""
Series = Any
Column = Any
"""A `pyarrow.Array`."""


class Batch(NamedTuple):
    """Some rows of the columns that were asked for, and a count of rows that could not be split."""

    columns: Mapping[str, Column]
    malformed: int = 0


class Table(NamedTuple):
    """A CSV file, a sheet, a layer or a frame.

    `sample` holds the first values of every column. `read` takes the names of columns and may be
    called more than once. `crs` has an entry for each geometry column, None if it states no CRS.
    `content` gives a text that tables share only if their files are equal once unpacked.
    """

    name: str
    sample: Mapping[str, Column]
    read: Callable[[Sequence[str]], Iterator[Batch]]
    crs: Mapping[str, object] = {}
    content: Callable[[], str] | None = None


def text_columns(
    rows: Iterable[Sequence[str]], header: Sequence[str], names: Iterable[str]
) -> dict[str, Column]:
    """Turn rows of text into the named columns. Short rows end in empty cells."""
    rows = list(rows)
    places = {name: place for place, name in enumerate(header)}
    return {
        name: pa.array([row[at] if at < len(row) else "" for row in rows], pa.string())
        for name, at in ((name, places[name]) for name in names)
    }


def plain(column: Column) -> Column:
    """One contiguous array of ordinary values: no chunks, categories, views or extensions."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type in (pa.large_string(), pa.string_view(), pa.null()):
        return column.cast(pa.string())
    if column.type in (pa.large_binary(), pa.binary_view()):
        return column.cast(pa.binary())
    return column


def flatten(columns: Iterable[tuple[str, Column]]) -> dict[str, Column]:
    """Give the fields of nested records columns of their own, such as start_location.lat."""
    flat = {}
    for name, given in columns:
        column = plain(given)
        if pa.types.is_struct(column.type):
            names = (f"{name}.{field.name}" for field in column.type)
            flat.update(flatten(zip(names, column.flatten(), strict=True)))
        else:
            flat[name] = column
    return flat


def holders(names: Sequence[str], stored: Iterable[str]) -> list[str]:
    """The stored columns from which `flatten` makes the named ones."""
    return [top for top in stored if any(f"{name}.".startswith(f"{top}.") for name in names)]
