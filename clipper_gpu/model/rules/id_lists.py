"""What the rules that list candidates by id have in common."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.errors import listing
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.entry import Entry
from clipper_gpu.model.rules.rule import Relaxation


def without_each_entry(
    city: Instance, key: str, ids: Sequence[Label], entries: Sequence[Entry]
) -> Iterator[Relaxation]:
    """For each entry in force, the ids that are left without it."""
    named = np.zeros(len(city.ids), np.int32)
    for entry in entries:
        named[entry.rows] += 1
    rows = city.rows_of(ids)
    for entry in entries:
        if in_force(entry):
            # What another entry names too stays as it is.
            kept = rows[~np.isin(rows, entry.rows[named[entry.rows] == 1])]
            yield Relaxation(entry.name, {key: city.ids[kept].tolist()})


def id_mismatches(key: str, recorded: Sequence[Label], resolved: Sequence[Label]) -> Iterator[str]:
    """The first few ids that a list gains, and that it loses."""
    if more := sorted(set(resolved) - set(recorded), key=str):
        yield f"{key} gains {listing(more, 3)}"
    if fewer := sorted(set(recorded) - set(resolved), key=str):
        yield f"{key} loses {listing(fewer, 3)}"


def in_force(entry: Entry) -> bool:
    """Whether the entry holds on the day that its policy plans for."""
    return bool(entry.source.get("in_force", True))


def entry_sentences(entry: Entry, effect: str) -> str:
    """An entry for the report: what it does if it is in force, and where it comes from."""
    source, parts = entry.source, [effect if in_force(entry) else "is not in force on that date"]
    if where := source.get("where"):
        conditions = (f"{key} is {_alternatives(value)}" for key, value in where.items())
        parts.append(f"Only where {' and '.join(conditions)}")
    ends = [end for end in ("from", "until") if f"valid_{end}" in source]
    if ends:
        parts.append("Valid " + " ".join(f"{end} {source[f'valid_{end}']}" for end in ends))
    if source.get("source"):
        parts.append(f"Source: {str(source['source']).rstrip('.')}")
    return f"“{entry.name}” {'. '.join(parts)}."


def _alternatives(value: object) -> str:
    return " or ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def rows_as_written(city: Instance, ids: Iterable[Label], role: str) -> Int32s:
    """The rows of ids from a file, in which 7 and "7" are easily written for each other."""
    if city.ids.dtype.kind == "U":
        return city.rows_of(map(str, ids), role)
    return city.rows_of(map(_as_number, ids), role)


def _as_number(label: Label) -> Label:
    digits = isinstance(label, str) and len(label) < 21 and label.removeprefix("-").isdecimal()
    return int(label) if digits and str(int(label)) == label else label
