"""`clipper sweep`: a grid of policies into one table, with plots."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

import clipper_gpu as cg
from clipper_gpu.cli.options import AsJson, Backend, City, Seed, flag
from clipper_gpu.cli.output import print_json, print_table, say
from clipper_gpu.cli.summaries import SCORE_HEADS, score_cells
from clipper_gpu.files.atomic import check_file

Many = list[str] | None
_MOST_SHOWN = 40


def command(
    city: City,
    policies: Annotated[
        Many, typer.Argument(metavar="[POLICY]...", help="Base policies, as TOML files.")
    ] = None,
    *,
    output: Annotated[Path, flag("TABLE", "The .csv or .parquet to write.", "-o", "--output")],
    budget: Annotated[Many, flag("N,...", "Budgets, as 100,200 or FIRST:LAST:STEP.")] = None,
    spacing: Annotated[Many, flag("METRES,...", "Spacings, written like budgets.")] = None,
    zones: Annotated[
        Many, flag("FILE", "A version of the zones to add, or none. Repeat it for each.")
    ] = None,
    caps: Annotated[Many, flag("NAME,...", "Of none, balanced and prioritized.")] = None,
    method: Annotated[Many, flag("NAME,...", "Methods of clipper solve. By default full.")] = None,
    width: Annotated[Many, flag("K,...", "Widths, for the method fixed.")] = None,
    slots: Annotated[Many, flag("N,...", "Slot budgets, for the method adaptive.")] = None,
    min_slots: Annotated[int, flag("N", "The fewest of those slots per group.")] = 16,
    ranking: Annotated[str, flag("NAME", "singleton, shared or spread.")] = "singleton",
    as_of: Annotated[str | None, flag("DATE", "The day to plan for, as 2026-05-17.")] = None,
    against: Annotated[Path | None, flag("RUN", "Count changed sites from this run.")] = None,
    plot: Annotated[
        Path | None, flag("FILE", "A .png, .pdf or .svg. By default the table's name, as .png.")
    ] = None,
    times: Annotated[bool, typer.Option("--times", help="Add a column of seconds.")] = False,
    scheduler: Annotated[str | None, flag("ADDRESS", "Run on this Dask cluster.")] = None,
    seed: Seed = 0,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Solve a grid of policies into one table, with plots.

    After an interruption, the same command resumes. It exits 1 if some rows have an error.
    """
    from clipper_gpu.cli.options import names_in, numbers_in
    from clipper_gpu.cli.subject import suffix_of
    from clipper_gpu.experiments.sweep.grid import Grid
    from clipper_gpu.experiments.sweep.run import sweep
    from clipper_gpu.storage.run_sources import refuse_input

    grid = Grid(
        policies=list(dict.fromkeys(policies or ())),
        zones=list(dict.fromkeys(zones or ())),
        budgets=numbers_in(budget, "--budget"),
        spacings=numbers_in(spacing, "--spacing"),
        caps=names_in(caps),
        methods=names_in(method or ["full"]),
        widths=numbers_in(width, "--width"),
        slots=numbers_in(slots, "--slots"),
        min_slots=min_slots,
        ranking=ranking,
        seed=seed,
        as_of=as_of,
    )
    suffix_of(output, ".csv", ".parquet")
    suffix_of(plot := plot or output.with_suffix(".png"), ".png", ".pdf", ".svg")
    for file in (output, plot):
        check_file(file, [city, *grid.named_files()])
        refuse_input(file)
    instance = cg.load(city)
    run = cg.load_run(against, city=instance) if against else None
    if run:
        refuse_input(output, run)
    earlier = run.plan if run else None
    result = sweep(
        instance, grid, output, against=earlier, backend=backend, scheduler=scheduler, times=times
    )
    from clipper_gpu.report.charts.sweep import write_sweep

    write_sweep(instance, result.rows, plot)
    failed = result.failed
    if as_json:
        counts = {"rows": len(result.rows), "failed": len(failed), "resumed": result.resumed}
        files = {"output": str(output), "plot": str(plot)}
        print_json({"ok": not failed, **counts, **files, "table": result.rows})
    else:
        _print_rows(instance, result.rows)
        _print_errors(failed)
        say(f"Wrote {output} and {plot}")
    if failed:
        raise typer.Exit(1)


def _print_rows(city: "cg.Instance", rows: list[dict[str, Any]]) -> None:
    from clipper_gpu.experiments.sweep.table import AXES
    from clipper_gpu.text.numbers import percent, points

    varied = [axis for axis in AXES if len({row[axis] for row in rows} - {None}) > 1]
    heads = SCORE_HEADS if "mean_walk" in rows[0] else ()

    def cells(row: dict[str, Any]) -> list[object]:
        values = [row[axis] for axis in varied]
        labels = [f"{v:g} m" if type(v) is float else "" if v is None else v for v in values]
        if row["error"] is not None:
            return [row["row"], *labels, *[""] * (6 + len(heads)), "error"]
        against = f"row {row['against_row']}" if row["against_row"] else "the run"
        changes = [against, points(row["coverage_change"]), row["removed"], row["added"]]
        figures = [row["sites"], percent(row["coverage"]), *score_cells(city, row)]
        return [row["row"], *labels, *figures, *changes, row["stop"]]

    results = ["Sites", "Coverage", *heads, "Against", "Change", "Removed", "Added", "Stop"]
    print_table(["Row", *map(str.capitalize, varied), *results], map(cells, rows[:_MOST_SHOWN]))
    if len(rows) > _MOST_SHOWN:
        say(f"These are the first {_MOST_SHOWN} of {len(rows):,} rows.")


def _print_errors(failed: list[dict[str, Any]]) -> None:
    from clipper_gpu.text.numbers import counted

    errors = Counter(row["error"] for row in failed)
    first = {row["error"]: row["row"] for row in reversed(failed)}
    for error, count in list(errors.items())[:5]:
        say(f"Row {first[error]}{f' and {count - 1:,} more' if count > 1 else ''}: {error}")
    if failed:
        say(
            f"{counted(len(failed), 'row')} could not be solved. Once that is put right, the same "
            "command solves only what is missing or has changed."
        )
