"""`clipper tradeoff`: what each further change to an earlier plan would add in coverage."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import clipper_gpu as cg
from clipper_gpu.cli.options import AsJson, City, MovedCity
from clipper_gpu.cli.output import print_json, print_table, say
from clipper_gpu.cli.subject import Budget, suffix_of
from clipper_gpu.cli.summaries import weight
from clipper_gpu.files.atomic import check_file

if TYPE_CHECKING:
    from clipper_gpu.model.plan import Plan

_ROUND_COUNTS = (0, 1, 2, 3, 5, 10, 15, 20, 30, 50, 75, 100, 150, 200, 300, 500, 1000, 2000, 5000)


def command(
    city: City,
    policy: Annotated[
        Path | None, typer.Argument(metavar="[POLICY]", help="The new rules. By default the run's.")
    ] = None,
    *,
    previous: Annotated[Path, typer.Option("--from", metavar="RUN", help="The earlier plan.")],
    earlier_city: MovedCity = None,
    budget: Budget = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day to plan for, as 2026-05-17.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write a .csv, or a .png, .pdf or .svg.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show coverage against changed sites, to choose `solve --from RUN --max-changes N`."""
    from clipper_gpu.analysis.score import columns_of
    from clipper_gpu.files.spreadsheet import write_csv
    from clipper_gpu.solvers.replan.replan import tradeoff
    from clipper_gpu.storage.run_files import POLICY
    from clipper_gpu.storage.run_sources import load_earlier, refuse_input

    suffix = output and suffix_of(output, ".csv", ".png", ".pdf", ".svg")
    instance = cg.load(city)
    earlier = load_earlier(previous, instance, earlier_city)
    file = policy or earlier.folder / POLICY
    rules = cg.read_policy(file, instance, budget=budget, as_of=as_of, confined=not policy)
    if output:
        refuse_input(output, earlier)
        check_file(output, [city, file, *(named.path for named in rules.files)])

    entries = tradeoff(instance, rules.scenario, earlier.plan)
    rows = [entry._asdict() | {"score": entry.score} for entry in entries]
    fresh = _against(earlier.plan, cg.solve(instance, rules.scenario))
    measure = "coverage"
    if rules.scenario.decay is not None:
        measure, total = "score_percent", instance.weight_of(instance.total_units)
        for row in (*rows, fresh):
            row[measure] = 100 * row["score"] / (total or 1)
    if output and suffix == ".csv":
        write_csv(columns_of(rows), output)
    elif output:
        from clipper_gpu.report.charts.tradeoff import write_tradeoff

        write_tradeoff(instance, rows, fresh, measure, output)
    if as_json:
        print_json({"points": rows, "fresh": fresh})
        return
    _print_rows(rows, fresh, measure)
    if output:
        say(f"Wrote {output}")


def _against(earlier: "Plan", plan: "Plan") -> dict[str, Any]:
    before, after = set(earlier.ids.tolist()), set(plan.ids.tolist())
    counts = {"retained": before & after, "removed": before - after, "added": after - before}
    coverage = {"covered": plan.covered, "coverage": plan.coverage, "score": plan.score}
    return {name: len(ids) for name, ids in counts.items()} | coverage


def _print_rows(rows: list[dict[str, Any]], fresh: dict[str, Any], measure: str) -> None:
    """The points are those of `measure`, a key of each row: the coverage or the score."""
    shares = {"coverage": "Coverage"} | ({} if measure == "coverage" else {measure: "Score"})

    def cells(name: object, row: dict[str, Any]) -> tuple[object, ...]:
        counts = row["retained"], row["removed"], row["added"]
        points = f"{row[measure] - rows[0][measure]:+.2f}"
        return (
            name,
            *counts,
            weight(row["covered"]),
            *(f"{row[key]:.2f} %" for key in shares),
            points,
        )

    shown = [row for row in rows[:-1] if row["max_changes"] in _ROUND_COUNTS] + rows[-1:]
    print_table(
        ["--max-changes", "Retained", "Removed", "Added", "Covered", *shares.values(), "Points"],
        [*(cells(row["max_changes"], row) for row in shown), cells("Solved afresh", fresh)],
    )
    last, gain = rows[-1]["max_changes"], shares[measure].lower()
    say(f"Beyond --max-changes {last}, no move of a single site adds {gain}.")
