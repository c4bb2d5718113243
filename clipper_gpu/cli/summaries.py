"""Sentences that several commands say in the same way."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from clipper_gpu.analysis.compare.plans import Comparison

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


def plan_lines(plan: Mapping[str, Any]) -> list[str]:
    """The summary of a plan, for people."""
    locked = f", {plan['locked']:,} of them locked" if plan["locked"] else ""
    coverage = f"{plan['coverage']:.2f} % ({weight(plan['covered'])} of {weight(plan['total'])})"
    if "coverage_before_improving" in plan:
        before = plan["coverage_before_improving"]
        better = before < plan["coverage"]
        coverage += f", improved from {before:.2f} %" if better else ", and no better was found"
    rows = {
        "Sites": f"{plan['sites']:,}{locked}",
        "Coverage": coverage,
        "Forbidden": plan["forbidden"] and f"{plan['forbidden']:,} candidates",
        "Triggered": "triggered" in plan and f"{plan['triggered']:,} rounds",
        "Stop": stop_line(plan["stop"]),
    }
    return [f"{name:<11}{text}" for name, text in rows.items() if text]


def change_lines(changes: "Comparison") -> list[str]:
    """The changed sites beside the change in coverage."""
    return [
        f"Changes    {len(changes.retained):,} sites retained, {len(changes.removed):,} removed, "
        f"{len(changes.added):,} added; coverage {changes.coverage_change:+.2f} points"
    ]
