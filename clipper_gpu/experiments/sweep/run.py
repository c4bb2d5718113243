"""A sweep: solve a grid of policies into one table, and resume wherever it was stopped."""

import logging
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from clipper_gpu.experiments.sweep.dask_client import solve_on_cluster
from clipper_gpu.experiments.sweep.grid import Grid, cells_of
from clipper_gpu.experiments.sweep.journal import append, journal_of, open_journal
from clipper_gpu.experiments.sweep.table import Row, is_parquet, rows_of, write_table
from clipper_gpu.experiments.sweep.tasks import Outcomes, Task, solve_here
from clipper_gpu.files.atomic import PathLike, check_file
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.model.arguments import expect_city, expect_plan
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import GREEDY
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.values import one_of
from clipper_gpu.solvers.backends import BACKENDS
from clipper_gpu.text.numbers import counted

_PROGRESS_SECONDS = 2
_log = logging.getLogger(__name__)


class Sweep(NamedTuple):
    """The rows of the table, and how many of them an earlier, unfinished sweep had solved."""

    rows: list[Row]
    resumed: int

    @property
    def failed(self) -> list[Row]:
        return [row for row in self.rows if row["error"] is not None]


def sweep(
    city: Instance,
    grid: Grid,
    output: PathLike,
    *,
    against: Plan | None = None,
    backend: str = "auto",
    scheduler: str | None = None,
    times: bool = False,
) -> Sweep:
    """Solve every cell of a grid and write the table.

    Parameters
    ----------
    city, grid
        What to cover, and the policies and methods to try.
    output : path
        A .csv or .parquet file. Its journal lies beside it until every row is solved.
    against : Plan, optional
        The plan from which changes are counted. By default, the first row of each budget.
    backend, scheduler : str
        Where the work runs, and the address of a Dask scheduler. Neither changes the table.
    times : bool
        Add a column of seconds, the only one that differs from one sweep to the next.

    Raises
    ------
    ClipperError
        If no row can be solved. Short of that, a policy at fault gives rows with its error.
    """
    expect_city(city)
    is_parquet(output)
    journal = journal_of(output)
    for file in (output, journal):
        check_file(file, grid.named_files())
    if against is not None:
        expect_plan(city, against)
    if one_of(backend, BACKENDS, "backend") not in ("auto", "cpu"):
        for method in (method for method in grid.methods if method not in GREEDY):
            warn(f"The baseline method {method!r} runs on the cpu back end, not on {backend!r}.")

    cells = cells_of(city, grid)
    keys = [cell.task.key for cell in cells if isinstance(cell.task, Task)]
    tasks = {cell.task.key: cell.task for cell in cells if isinstance(cell.task, Task)}
    fresh, outcomes = not journal.exists(), open_journal(journal, tasks)
    if resumed := sum(key in outcomes for key in keys):
        _log.info(f"Resuming: {journal} holds {resumed:,} of {counted(len(cells), 'row')}")
    elif not fresh:
        _log.info(f"{journal} holds no plan for this city and these policies. Starting afresh")
    try:
        if left := [task for key, task in tasks.items() if key not in outcomes]:
            _solve(city, left, outcomes, journal, backend, scheduler)
    finally:
        if fresh and all(isinstance(outcome, str) for outcome in outcomes.values()):
            journal.unlink(missing_ok=True)

    result = Sweep(rows_of(city, cells, outcomes, against), resumed)
    if len(result.failed) == len(cells):
        raise ClipperError(f"No row can be solved. The first: {result.rows[0]['error']}")
    for row in () if times else result.rows:
        del row["seconds"]
    write_table(result.rows, output)
    if not result.failed:
        journal.unlink(missing_ok=True)
    return result


def _solve(
    city: Instance,
    tasks: list[Task],
    outcomes: Outcomes,
    journal: Path,
    backend: str,
    scheduler: str | None,
) -> None:
    """Add the outcome of each task to `outcomes` and to the journal, as soon as it is known."""
    if scheduler is None:
        stream = solve_here(city, tasks, backend)
    else:
        stream = solve_on_cluster(city, tasks, backend, scheduler)
    total, told = len(outcomes) + len(tasks), time.monotonic()
    try:
        with closing(stream):
            for batch in stream:
                outcomes |= batch
                append(journal, batch)
                if time.monotonic() - told > _PROGRESS_SECONDS:
                    _log.info(f"Solved {len(outcomes):,} of {total:,}")
                    told = time.monotonic()
    except KeyboardInterrupt:
        _log.info(f"Stopped at {len(outcomes):,} of {total:,}. Run the same command to resume")
        raise
