"""A run's policy, method and data, in words for people who have not read the manual."""

from collections.abc import Mapping
from typing import Any

from clipper_gpu.analysis.compare.sites import Removal
from clipper_gpu.kernels.problem import ADAPTIVE, FIXED, WHOLE
from clipper_gpu.model.methods import METHODS
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.registry import RULES
from clipper_gpu.policy.policy import Policy, context_of
from clipper_gpu.report.figures import is_generated
from clipper_gpu.solvers.audit import Audit
from clipper_gpu.text.numbers import counted, figure

Topics = dict[str, list[str]]
"""Sentences under their headings. They are plain text, and may hold users' names."""

_STOPS = {
    "budget": "The whole budget is used.",
    "exhausted": "It stops short of the budget, because no permitted place would add {}.",
    "truncated": "It stops short of the budget, although a permitted place would add {}.",
}
_OBSTACLES = {
    "no candidate": "No longer a candidate",
    "budget": "Over the budget",
    **dict(rule.removal for rule in RULES if rule.removal),
}


def policy_words(plan: Plan, policy: Policy) -> Topics:
    """Every rule of a plan's policy. A topic on which it has no rule is left out."""
    context = context_of(plan.city, plan.scenario, policy)
    budget, *others = ((rule.topic, list(rule.describe(context))) for rule in context.rules)
    date = [f"The rules are those in force on {policy.as_of}."] if policy.as_of else []
    topics = dict([budget, ("Date", date), *others])
    return {topic: sentences for topic, sentences in topics.items() if sentences}


def method_words(plan: Plan) -> list[str]:
    """How the sites were chosen."""
    settings, steps = plan.settings, [step.get("step") for step in plan.steps]
    gain = _gain(plan)
    greedy = f"Sites were chosen one at a time, each adding the most {gain} among "
    method = METHODS[settings.method]
    among = {
        WHOLE: "all permitted candidates.",
        FIXED: f"a shortlist of {settings.width:,} candidates per group.",
        ADAPTIVE: f"a shortlist of {settings.slots:,} candidates, shared out among the groups.",
    }
    if "replan" in steps:
        first = (
            "The plan starts from an earlier one, and keeps its sites as far as it was asked to."
        )
    elif method.is_greedy:
        first = greedy + among[method.pool]
        if settings.enlarge and method.pool != WHOLE:
            first += " The shortlist was allowed to grow."
        if plan.scenario.min_sites or plan.scenario.min_coverage or plan.scenario.serve:
            first += " Enough of the budget was kept back to meet the minimums."
    else:
        first = f"Sites were chosen by the method “{settings.method}”."
    if "fewest" in steps:
        return [first, "A search then looked for fewer sites that reach the same target."]
    if "improve" in steps:
        walks = "" if plan.steps[-1]["version"] == 1 else ", or shortened the walks at no cost"
        return [first, f"A search then moved sites wherever that added {gain}{walks}."]
    return [first]


def stop_words(plan: Plan, report: Audit) -> str:
    """Why the choosing ended. The audit knows that even where the solve did not check."""
    return _STOPS[report.stop].format(_gain(plan))


def data_words(plan: Plan) -> Topics:
    """What was counted, and where sites could stand."""
    city = plan.city
    notes, total = city.provenance, figure(city.weight_of(city.total_units))
    demand = [f"{total} in all, at {counted(len(city.units), 'point')}."]
    if is_generated(city):
        demand.insert(0, "The demand is generated. It shows no real trips.")
    if used := notes.get("endpoints_used"):
        demand.append(
            f"It is counted from {used:,} positions at which a trip began or ended, "
            "or a vehicle stood."
        )
    if rejected := {k: n for k, n in (notes.get("endpoints_rejected") or {}).items() if n}:
        several = len(rejected) > 1
        causes = "; ".join(
            f"{_cause(k)}: {n:,}" if several else _cause(k) for k, n in rejected.items()
        )
        demand.append(f"Another {sum(rejected.values()):,} were left out ({causes}).")
    if filters := (notes.get("trips") or {}).get("filters"):
        demand.append(f"Only these times count: {_times(filters)}.")
    covers = "The data says which demand each candidate covers."
    if city.geography:
        walk = f"{city.geography.radius / 1000:g} m"
        covers = f"A site covers the demand within a walk of {walk} along the streets."
    return {
        "Demand": demand,
        "Candidates": [
            f"{counted(len(city.ids), 'place')} at which a site could stand. Whether there is "
            "room at each has to be checked on the ground."
        ],
        "Coverage": [covers],
    }


def removal_words(site: Removal) -> str:
    """Why a site of the earlier plan is gone."""
    return _OBSTACLES.get(site.reason or site.status, "Allowed but not chosen")


def _gain(plan: Plan) -> str:
    return "coverage" if plan.scenario.decay is None else "to the score"


def _cause(reason: str) -> str:
    return "too far from any candidate" if reason == "too_far" else reason.replace("_", " ")


def _times(filters: Mapping[str, Any]) -> str:
    hours = set(filters.get("hours") or ())
    starts = sorted(hour for hour in hours if hour - 1 not in hours)
    ends = sorted(hour + 1 for hour in hours if hour + 1 not in hours)
    parts = [f"{key} {filters[key]}" for key in ("since", "until") if filters.get(key)]
    parts.append(", ".join(day.capitalize() for day in filters.get("weekdays") or ()))
    parts.append(" and ".join(f"{a}:00 to {b}:00" for a, b in zip(starts, ends, strict=True)))
    return "; ".join(filter(None, parts))
