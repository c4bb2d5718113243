"""`clipper audit`: what a scan of every valid candidate would have found in each round."""

from pathlib import Path
from typing import Annotated, Any

import typer

import clipper_gpu as cg
from clipper_gpu.cli.options import AsJson, Backend, MovedCity, Run
from clipper_gpu.cli.output import print_json, print_table, say
from clipper_gpu.cli.subject import suffix_of
from clipper_gpu.cli.summaries import stop_line, weight

_SHOWN = 5


def command(
    run: Run,
    bound: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Also prove how much any plan can cover. The run keeps that."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write every round to this CSV file.")
    ] = None,
    city: MovedCity = None,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Scan all candidates in every round of a run, and say what it omitted."""
    from clipper_gpu.archive.audit_table import audit_columns, audit_summary
    from clipper_gpu.files.atomic import check_file
    from clipper_gpu.files.spreadsheet import write_csv
    from clipper_gpu.solvers.steps import searched
    from clipper_gpu.storage.bound_file import load_bound, save_bound
    from clipper_gpu.storage.run import BOUND
    from clipper_gpu.storage.run_sources import refuse_input

    stored = cg.load_run(run, city=city)
    plan = stored.plan
    if output:
        refuse_input(output, stored)
        suffix_of(output, ".csv")
        check_file(output)
    if bound is not None:
        check_file(stored.folder / BOUND)
        save_bound(stored, cg.bound(stored.city, plan.scenario, bound, backend=backend))
    report = cg.audit(stored.city, plan, backend)
    rounds, result = audit_columns(plan, report), audit_summary(report)
    if output:
        write_csv(rounds, output)
    result |= {"covered": plan.covered, "coverage": plan.coverage, "score": plan.score}
    if limit := load_bound(stored):
        result |= {"bound": limit.value, "bound_coverage": limit.coverage}
    if as_json:
        print_json(result | {"per_round": rounds})
        return
    noun = "coverage" if plan.scenario.decay is None else "score"
    say(*_lines(result, noun, searched=searched(plan.steps)))
    _print_worst(rounds)
    if limit:
        say("", limit.sentence(plan))


def _lines(result: dict[str, Any], noun: str, *, searched: bool) -> list[str]:
    lines = [
        f"Rounds           {result['rounds']:,}",
        f"Nothing omitted  {result['rounds_without_omission']:,} "
        f"({result['share_without_omission']:.1f} % of the rounds)",
        f"Omitted gain     {weight(result['omitted'])} "
        f"({result['omitted_over_added']:.3f} times the {noun} added)",
        f"Stop             {stop_line(result['stop'])}",
    ]
    if searched:
        lines.append(
            "This plan was improved or replanned, so an omission only marks where it departs "
            "from greedy. Judge it by --bound."
        )
    return lines


def _print_worst(rounds: dict[str, list[Any]]) -> None:
    shown = ("round", "best", "pooled", "omitted", "missed")
    rows = [row for row in zip(*(rounds[key] for key in shown), strict=True) if row[3]]
    if rows:
        say("", "The rounds that omitted most")
        header = ["Round", "Best gain", "Gain taken", "Omitted", "Candidate missed"]
        worst = sorted(rows, key=lambda row: -row[3])[:_SHOWN]
        print_table(header, [(n, *map(weight, gains), str(name)) for n, *gains, name in worst])
