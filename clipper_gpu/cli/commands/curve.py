"""`clipper curve`: coverage against budget, and the budget that reaches a target."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clipper_gpu.cli.options import AsJson, Backend, MovedCity
from clipper_gpu.cli.output import print_json, print_table, say
from clipper_gpu.cli.subject import Budget, OtherMethod, PolicyFile, Source, load_subject, suffix_of
from clipper_gpu.cli.summaries import SCORE_HEADS, score_cells

if TYPE_CHECKING:
    from clipper_gpu.model.instance import Instance

_UP_TO = 1000  # sites, where neither a policy nor a flag says how far to go


def command(
    source: Source,
    policy: PolicyFile = None,
    up_to: Annotated[
        int | None,
        typer.Option(metavar="N", help="The last budget. By default twice the policy's."),
    ] = None,
    step: Annotated[int | None, typer.Option(metavar="N", help="Sites between rows.")] = None,
    target: Annotated[
        list[float] | None,
        typer.Option(metavar="PERCENT", help="Find the smallest budget for this. May be repeated."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write a .csv, or a .png, .pdf or .svg.")
    ] = None,
    budget: Budget = None,
    method: OtherMethod = None,
    city: MovedCity = None,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Show coverage against budget, and how many sites reach a target."""
    from clipper_gpu.analysis.budget_curve import coverage_curve, round_budgets, solve_for_coverage
    from clipper_gpu.analysis.score import columns_of
    from clipper_gpu.files.spreadsheet import write_csv
    from clipper_gpu.solvers.steps import searched
    from clipper_gpu.storage.run_sources import refuse_input
    from clipper_gpu.text.numbers import counted, percent

    suffix = output and suffix_of(output, ".csv", ".png", ".pdf", ".svg")
    asked = load_subject(
        source, policy, budget=budget, method=method, moved_city=city, default_budget=0
    )
    if output:
        asked.refuse_as_output(output)
        refuse_input(output)
    scenario, how = asked.policy.scenario, (asked.settings, backend)
    plans = {goal: solve_for_coverage(asked.city, scenario, goal, *how) for goal in target or ()}
    found = {goal: plan.scenario.budget for goal, plan in sorted(plans.items())}
    if up_to is None:
        up_to = max([2 * scenario.budget, len(scenario.locks), *found.values()])
        up_to = up_to or min(_UP_TO, len(asked.city.ids))
    budgets = [*round_budgets(scenario, up_to, step), *found.values()]
    curve = coverage_curve(asked.city, scenario, budgets, *how)
    rows = curve.to_rows()
    if output and suffix == ".csv":
        write_csv(columns_of(rows), output)
    elif output:
        from clipper_gpu.report.charts.curve_and_audit import write_curve

        write_curve(asked.city, curve, output, budget=scenario.budget or None, targets=found)
    if as_json:
        targets = [
            {"target": t, "budget": n, "coverage": plans[t].coverage} for t, n in found.items()
        ]
        total = asked.city.weight_of(asked.city.total_units)
        print_json({"method": how[0].method, "total": total, "points": rows, "targets": targets})
        return
    _print_rows(asked.city, rows)
    for goal, count in found.items():
        reached = percent(plans[goal].coverage)
        say(f"{goal:g} % takes a budget of {counted(count, 'site')}, which covers {reached}.")
    if asked.run and searched(asked.run.plan.steps):
        say("These are greedy plans. The run's own plan was searched further.")
    if output:
        say(f"Wrote {output}")


def _print_rows(city: "Instance", rows: list[dict[str, Any]]) -> None:
    from clipper_gpu.text.numbers import figure, percent, points

    def slope(row: dict[str, Any], before: dict[str, Any]) -> str:
        more = row["budget"] - before["budget"]
        return points((row["coverage"] - before["coverage"]) / more, 3) if more else ""

    heads = SCORE_HEADS if "mean_walk" in rows[0] else ()
    print_table(
        ["Budget", "Sites", "Covered", "Coverage", "Points per extra site", *heads],
        [
            (
                r["budget"],
                r["sites"],
                figure(r["covered"]),
                percent(r["coverage"]),
                slope(r, before),
                *score_cells(city, r),
            )
            for r, before in zip(rows, [rows[0], *rows], strict=False)
        ],
    )
