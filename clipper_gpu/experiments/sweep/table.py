"""The table of a sweep: a row per cell, with the changed sites beside the coverage."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from clipper_gpu.analysis.score import Scored, scored
from clipper_gpu.experiments.sweep.grid import Cell
from clipper_gpu.experiments.sweep.tasks import Outcomes, Solved, Task
from clipper_gpu.files.atomic import PathLike, atomic_file
from clipper_gpu.files.spreadsheet import write_csv
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan

Row = dict[str, Any]

FORMAT, VERSION = "clipper-sweep", 1
AXES = ("policy", "zones", "caps", "spacing", "method", "width", "slots", "budget")
COLUMNS = (
    *("row", *AXES, "sites", "locked", "forbidden", "covered", "total", "coverage", "stop"),
    *("against_row", "coverage_change", "retained", "removed", "added", "removed_forbidden"),
    *("input_checksum", "checksum", "error"),
)
_TEXTS = ("policy", "zones", "caps", "method", "stop", "input_checksum", "checksum", "error")
_FRACTIONS = (
    "spacing",
    "covered",
    "total",
    "coverage",
    "coverage_change",
    "seconds",
    *Scored._fields,
)


class _Reference(NamedTuple):
    row: int | None
    ids: set[Label]
    coverage: float


def rows_of(
    city: Instance, cells: Sequence[Cell], outcomes: Outcomes, against: Plan | None = None
) -> list[Row]:
    """The rows, each compared with `against`, or else with the first solved row of its budget.

    Where no two cells share a budget, all are compared with the first solved row.
    """
    given = against and _Reference(None, set(against.ids.tolist()), against.coverage)
    by_budget = len({cell.labels["budget"] for cell in cells}) < len(cells)
    firsts: dict[int | None, _Reference] = {}
    rows = []
    decayed = any(isinstance(task, Task) and task.base.scenario.decay for _, task in cells)
    scores = Scored._fields if decayed else ()
    for number, (labels, task) in enumerate(cells, 1):
        row: Row = dict.fromkeys((*COLUMNS, *scores, "seconds")) | {"row": number} | labels
        outcome = task if isinstance(task, str) else outcomes[task.key]
        if isinstance(task, Task):
            row["locked"], row["forbidden"] = (
                len(task.base.scenario.locks),
                len(task.base.forbidden),
            )
            row["input_checksum"] = task.key
        if isinstance(task, Task) and isinstance(outcome, Solved):
            row |= _figures(city, outcome)
            if decayed:
                row |= scored(city, outcome.sites, task.base.scenario)._asdict()
            own = _Reference(number, set(city.ids[outcome.sites].tolist()), row["coverage"])
            first = firsts.setdefault(task.budget if by_budget else None, own)
            row |= _changes(given or first, own, task)
        else:
            row["error"] = " ".join(str(outcome).split())
        rows.append(row)
    return rows


def _figures(city: Instance, plan: Solved) -> Row:
    return {
        "sites": len(plan.sites),
        "covered": city.weight_of(plan.covered_units),
        "total": city.weight_of(city.total_units),
        "coverage": city.percent_of(plan.covered_units),
        "stop": plan.stop,
        "checksum": plan.checksum,
        "seconds": round(plan.seconds, 6),
    }


def _changes(before: _Reference, after: _Reference, task: Task) -> Row:
    removed = before.ids - after.ids
    return {
        "against_row": before.row,
        "coverage_change": after.coverage - before.coverage,
        "retained": len(before.ids) - len(removed),
        "removed": len(removed),
        "added": len(after.ids - before.ids),
        "removed_forbidden": len(removed & task.base.forbidden),
    }


def is_parquet(output: PathLike) -> bool:
    """Which of the two formats a table's name asks for."""
    if (suffix := Path(output).suffix.lower()) not in (".csv", ".parquet"):
        raise ClipperError(f"The ending of {output} says what to write. Use .csv or .parquet.")
    return suffix == ".parquet"


def write_table(rows: Sequence[Row], output: PathLike) -> None:
    """Write the rows as CSV or Parquet, whole or not at all."""
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    if not is_parquet(output):
        write_csv(columns, output)
        return
    import pyarrow as pa
    from pyarrow import parquet

    def typed(name: str, values: list[Any]) -> Any:
        if name in _TEXTS:  # a file's name may hold bytes that are no UTF-8
            return pa.array([v and v.encode(errors="replace") for v in values], pa.string())
        return pa.array(values, pa.float64() if name in _FRACTIONS else pa.int64())

    arrays = {name: typed(name, values) for name, values in columns.items()}
    table = pa.table(arrays, metadata={"format": FORMAT, "version": str(VERSION)})
    with atomic_file(output) as draft, draft.open("wb") as stream:
        parquet.write_table(table, stream)
