"""`clipper costs`: what each rule of a policy costs in coverage."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clipper_gpu.cli.options import AsJson, Backend, MovedCity
from clipper_gpu.cli.output import print_json, print_table, say
from clipper_gpu.cli.subject import Budget, OtherMethod, PolicyFile, Source, load_subject, suffix_of
from clipper_gpu.cli.summaries import SCORE_HEADS, score_cells

if TYPE_CHECKING:
    from clipper_gpu.analysis.rule_costs import RuleCosts

_MOST_ROWS = 40


def command(
    source: Source,
    policy: PolicyFile = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write the table to this CSV file.")
    ] = None,
    budget: Budget = None,
    method: OtherMethod = None,
    city: MovedCity = None,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Show what each rule costs in coverage, by solving again without it."""
    from clipper_gpu.analysis.rule_costs import RuleCost, rule_costs
    from clipper_gpu.analysis.score import Scored, score_values
    from clipper_gpu.files.spreadsheet import write_csv
    from clipper_gpu.solvers.steps import searched
    from clipper_gpu.storage.run_sources import refuse_input

    asked = load_subject(source, policy, budget=budget, method=method, moved_city=city)
    if output:
        suffix_of(output, ".csv")
        asked.refuse_as_output(output)
        refuse_input(output)
    costs = rule_costs(asked.city, asked.policy, asked.settings, backend)
    plan, rows = costs.plan, costs.to_rows()
    if output:
        keys = (*RuleCost._fields, *(Scored._fields if costs.scores else ()))
        write_csv({key: [row[key] for row in rows] for key in keys}, output)
    if as_json:
        base = {"sites": len(plan.sites), "covered": plan.covered, "coverage": plan.coverage}
        result = {"method": plan.settings.method, **base, **score_values(plan), "rules": rows}
        minimums = [each._asdict() for each in costs.minimums]
        print_json(result | ({"minimums": minimums} if minimums else {}))
        return
    _print_costs(costs)
    if costs.minimums:
        _print_minimums(costs)
    if asked.run and searched(asked.run.plan.steps):
        say("These are greedy plans. The run's own plan was searched further.")
    if output:
        say(f"Wrote {output}")


def _print_costs(costs: "RuleCosts") -> None:
    from clipper_gpu.analysis.score import score_values
    from clipper_gpu.text.numbers import counted, percent, points

    plan, rules = costs.plan, costs.rules
    own = score_cells(plan.city, score_values(plan))
    covered = f"{percent(plan.coverage)} covered"
    scores = ", a score of {} and a mean walk of {}".format(*own) if own else ""
    say(f"Under all rules: {counted(len(plan.sites), 'site')}, {covered}{scores}.", "")
    if not rules:
        say("The policy has no rule but its budget. For what that costs, see clipper curve.")
        return
    heads = SCORE_HEADS if own else ()
    scores_without = [score_cells(plan.city, row) for row in costs.to_rows()]
    print_table(
        ["Without", "Coverage", "Cost in points", *heads, "Sites removed", "Sites added"],
        [
            (r.label, percent(r.coverage), points(r.cost), *cells, r.removed, r.added)
            for r, cells in zip(rules, scores_without, strict=True)
        ],
    )
    if len(rules) > 1:
        say("", "Rules overlap, so their costs need not add up.")
    if own:
        say("Costs are points of coverage. Every score is by the policy's decay.")
    elif any(rule.cost < 0 for rule in rules):
        say(
            "A negative cost means that greedy selection happened to do better with the rule. "
            "No rule can raise the best possible coverage."
        )


def _print_minimums(costs: "RuleCosts") -> None:
    from clipper_gpu.analysis.minimums import binding
    from clipper_gpu.text.numbers import points

    bound = binding(costs.minimums)
    share = f"{len(bound):,} of {len(costs.minimums):,}"
    say(
        "",
        f"Minimums that bind, being missed if dropped: {share}.",
    )
    if bound:
        say("")
        print_table(
            ["Minimum", "In this plan", "If dropped", "Cost in points"],
            [
                (
                    m.name,
                    m.shown(m.reached),
                    m.shown(m.without),
                    "" if m.cost is None else points(m.cost),
                )
                for m in bound[:_MOST_ROWS]
            ],
        )
    if len(bound) > _MOST_ROWS:
        say(f"--json lists the other {len(bound) - _MOST_ROWS:,}.")
