"""Sentences that several commands say in the same way."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from clipper_gpu.kernels.errors import listing

if TYPE_CHECKING:
    from clipper_gpu.analysis.compare.plans import Comparison
    from clipper_gpu.model.instance import Instance

SCORE_HEADS = ("Score", "Mean walk")

_STOPS = {
    "budget": "the budget is spent",
    "exhausted": "no valid candidate adds coverage",
    "truncated": "a candidate that was not considered would add coverage",
    "unverified": "the pool ran dry, and no scan was made",
}


def weight(value: float) -> str:
    """A weight with its thousands marked, and with decimals only if it has any."""
    return f"{value:,}" if isinstance(value, int) else f"{value:,.10g}"


def stop_line(stop: str) -> str:
    """A stop with its meaning."""
    return f"{stop}: {_STOPS[stop]}"


def score_cells(city: "Instance", values: Mapping[str, Any]) -> list[str]:
    """The cells under `SCORE_HEADS`, or none for values that were not made under a decay."""
    from clipper_gpu.model.wording import walk_words
    from clipper_gpu.text.numbers import percent

    if values.get("score_percent") is None:
        return []
    return [percent(values["score_percent"]), walk_words(city, values["mean_walk"])]


def plan_lines(plan: Mapping[str, Any], city: "Instance") -> list[str]:
    """The summary of a plan, for people."""
    locked = f", {plan['locked']:,} of them locked" if plan["locked"] else ""
    coverage = f"{plan['coverage']:.2f} % ({weight(plan['covered'])} of {weight(plan['total'])})"
    score = walk = ""
    if cells := score_cells(city, plan):
        score, walk = f"{cells[0]} ({plan['score']:,.2f})", f"{cells[1]}, for the covered demand"
    sites = f"{plan['sites']:,}{locked}"
    if before := plan.get("budget_before_improving"):
        fewer = f", down from a budget of {before:,} before the search"
        sites += fewer if plan["sites"] < before else ", and no fewer were found"
    elif "coverage_before_improving" in plan and not cells:
        coverage += _improved(plan["coverage_before_improving"], plan["coverage"])
    elif "score_before_improving" in plan:
        before = plan["score_before_improving"]
        score += _improved(*(100 * each / (plan["total"] or 1) for each in (before, plan["score"])))
    rows = {
        "Sites": sites,
        "Coverage": coverage,
        "Score": score,
        "Mean walk": walk,
        "Idle": plan.get("idle") and _idle_line(plan["idle"]),
        "Forbidden": plan["forbidden"] and f"{plan['forbidden']:,} candidates",
        "Triggered": "triggered" in plan and f"{plan['triggered']:,} rounds",
        "Stop": stop_line(plan["stop"]),
    }
    return [f"{name:<11}{text}" for name, text in rows.items() if text]


def _improved(before: float, after: float) -> str:
    return f", improved from {before:.2f} %" if before < after else ", and no better was found"


def _idle_line(ids: list[object]) -> str:
    add, them = ("adds", "it") if len(ids) == 1 else ("add", "them")
    return f"{listing(ids)} {add} nothing beside the other sites. --improve moves or drops {them}."


def change_lines(changes: "Comparison") -> list[str]:
    """The changed sites beside the change in coverage."""
    return [
        f"Changes    {len(changes.retained):,} sites retained, {len(changes.removed):,} removed, "
        f"{len(changes.added):,} added; coverage {changes.coverage_change:+.2f} points"
    ]
