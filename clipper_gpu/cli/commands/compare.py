"""`clipper compare`: the sites that changed between runs, beside their coverage."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clipper_gpu.cli.options import AsJson
from clipper_gpu.cli.output import print_json, print_table, say
from clipper_gpu.cli.summaries import SCORE_HEADS, score_cells
from clipper_gpu.kernels.errors import ClipperError

if TYPE_CHECKING:
    from clipper_gpu.model.plan import Plan

Changes = Mapping[str, Any]

_MOST_SITES = 15


def command(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN RUN [RUN]...", help="Runs, the earliest first.")
    ],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write the sites as GeoJSON.")
    ] = None,
    cities: Annotated[
        list[Path] | None,
        typer.Option("--city", metavar="CITY", help="A run's city, if it has moved. Repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show the sites retained, removed and added between two runs, or along a series."""
    if len(runs) < 2:
        raise ClipperError("Name at least two runs to compare, the earlier one first.")
    from clipper_gpu.analysis.compare import series as library

    loaded = library.load_runs(runs, cities or ())
    pairs = list(pairwise(loaded))
    steps = [library.compare_runs(*pair) for pair in pairs]
    if output:
        library.write_changes(loaded, steps, output)
    series = [library.run_changes(*pair, step) for pair, step in zip(pairs, steps, strict=True)]
    whole = series[0]
    if len(series) > 1:
        ends = loaded[0], loaded[-1]
        whole = library.run_changes(*ends, library.compare_runs(*ends))
    held = library.held_throughout(loaded)
    if as_json:
        print_json(whole | {"series": series, "held_ids": held} if len(series) > 1 else whole)
        return
    if len(series) > 1:
        _show_series(series)
        say("", f"{len(held):,} sites stand in every run. From the first run to the last:", "")
    _show_overall(whole, loaded[0].plan, loaded[-1].plan)
    _show_districts(whole["districts"])
    _show_removals(whole["removals"])


def _show_series(series: Sequence[Changes]) -> None:
    counts = ("retained", "removed", "removed_forbidden", "added")
    rows = [[*_plan(series[0]["before"]), *[""] * 6]]
    for step in series:
        edited = ", ".join(dict.fromkeys(change["rule"] for change in step["policy_changes"]))
        points = f"{step['coverage_change']:+.2f}"
        rows.append([*_plan(step["after"]), points, *(step[key] for key in counts), edited])
    heads = ("Points", "Retained", "Removed", "Of them forbidden", "Added", "Edited")
    print_table(("Run", "Sites", "Coverage", *heads), rows)


def _show_overall(changes: Changes, before: "Plan", after: "Plan") -> None:
    rows = []
    for values, plan in ((changes["before"], before), (changes["after"], after)):
        cells = score_cells(plan.city, values)
        if cells and plan.scenario.decay is None:
            cells[0] = "no decay"
        rows.append([*_plan(values), *cells, values["stop"], values["checksum"][:12]])
    heads = SCORE_HEADS if cells else ()
    print_table(("Run", "Sites", "Coverage", *heads, "Stop", "Checksum"), rows)
    say(
        "",
        f"Coverage changed by {changes['coverage_change']:+.2f} points. Sites: "
        f"{changes['retained']:,} retained, {changes['removed']:,} removed, "
        f"{changes['added']:,} added.",
    )
    if not changes["same_data"]:
        say(
            f"The new data alone changed it by {changes['change_from_data']:+.2f} points, "
            f"and the new plan by {changes['change_from_plan']:+.2f}."
        )
    if changes["removed"]:
        reasons = Counter(site["reason"] for site in changes["removals"] if site["reason"])
        why = ", ".join(f"{reason}: {count:,}" for reason, count in reasons.most_common())
        say(
            f"Of the removed, {changes['removed_forbidden']:,} are newly forbidden, "
            f"{changes['removed_infeasible']:,} otherwise infeasible{why and f' ({why})'} and "
            f"{changes['removed_feasible']:,} still feasible."
        )
    if changes["median_move"] is not None:
        farthest = max(site["metres"] or 0 for site in changes["removals"])
        say(
            f"The nearest added site is {changes['median_move']:,.0f} m away in the median, "
            f"and {farthest:,.0f} m at most."
        )
    edits = [f"  {change['text']}" for change in changes["policy_changes"]]
    say("", "What changed:" if edits else "The policy, settings and city are the same.", *edits)


def _show_districts(districts: Sequence[Changes]) -> None:
    moved = [row for row in districts if row["removed"] or row["added"] or row["coverage_change"]]
    if not moved:
        return
    rows = [
        [
            str(row["district"]),
            row["sites_after"],
            row["removed"],
            row["added"],
            _number(row["coverage_before"], "{:.2f} %"),
            _number(row["coverage_after"], "{:.2f} %"),
            _number(row["coverage_change"], "{:+.2f}"),
        ]
        for row in moved
    ]
    say("")
    print_table(("District", "Sites", "Removed", "Added", "Before", "After", "Points"), rows)
    if len(moved) < len(districts):
        say(f"Unchanged: {len(districts) - len(moved):,} of {len(districts):,} districts.")


def _show_removals(removals: Sequence[Changes]) -> None:
    if not removals:
        return
    farthest = sorted(removals, key=lambda site: -(site["metres"] or 0))[:_MOST_SITES]
    rows = [
        [
            str(site["id"]),
            site["reason"] or site["status"],
            _number(site["replacement"], "{}"),
            _number(site["metres"], "{:,.0f}"),
        ]
        for site in farthest
    ]
    say("")
    print_table(("Removed site", "Now", "Nearest added", "Metres"), rows)
    if len(removals) > len(rows):
        say(f"These {len(rows)} moved farthest. --json and -o give all {len(removals):,}.")


def _plan(plan: Changes) -> list[object]:
    return [plan["run"], plan["sites"], f"{plan['coverage']:.2f} %"]


def _number(value: object, layout: str) -> str:
    return "-" if value is None else layout.format(value)
