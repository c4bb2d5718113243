"""A run's policy, method and data, in words for people who have not read the manual."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from clipper_gpu.analysis.compare.plans import Removal
from clipper_gpu.model.plan import Plan
from clipper_gpu.policy.policy import Exclusion, Lock, Policy
from clipper_gpu.report.figures import is_generated
from clipper_gpu.solvers.audit import Audit
from clipper_gpu.text.numbers import counted, figure, group_noun

Topics = dict[str, list[str]]
"""Sentences under their headings. They are plain text, and may hold users' names."""

_STOPS = {
    "budget": "The whole budget is used.",
    "exhausted": "It stops short of the budget, because no permitted place would add coverage.",
    "truncated": "It stops short of the budget, although a permitted place would add coverage.",
}
_OBSTACLES = {
    "no candidate": "No longer a candidate",
    "inactive group": "In a closed area",
    "spacing": "Too near another site",
    "conflict": "In conflict with a site",
    "cap": "Over the cap",
    "budget": "Over the budget",
}


def policy_words(plan: Plan, policy: Policy) -> Topics:
    """Every rule of a plan's policy. A topic on which it has no rule is left out."""
    scenario, topics = plan.scenario, {}
    topics["Budget"] = [f"At most {counted(scenario.budget, 'site')}."]
    topics["Date"] = [f"The rules are those in force on {policy.as_of}."] * bool(policy.as_of)
    topics["No parking"] = [_exclusion(entry) for entry in policy.exclusions]
    if len(policy.exclusions) > 1:
        topics["No parking"].append(
            f"Together they rule out {_share(len(scenario.forbidden), plan)}."
        )
    topics["Locked sites"] = [_lock(entry) for entry in policy.locks]
    if scenario.locks:
        topics["Locked sites"].append("Locked sites count against the budget.")
    if inside := len(set(scenario.locks).intersection(scenario.forbidden)):
        topics["Locked sites"].append(
            f"Locks override the no-parking rules, for {counted(inside, 'site')} here."
        )
    if scenario.spacing:
        exempt = " Locked sites may stand closer to each other." * scenario.exempt_locks
        topics["Spacing"] = [
            f"Any two sites are at least a {scenario.spacing:g} m walk apart.{exempt}"
        ]
    topics["Caps"] = list(_caps(plan))
    if classes := len(scenario.conflicts) + plan.city.conflicts.rows:
        sets = counted(classes, "set")
        topics["Conflicts"] = [f"At most one site stands in each of {sets} of rival candidates."]
    if scenario.active_groups is not None:
        names = ", ".join(map(str, scenario.active_groups)) or "none"
        topics["Open areas"] = [f"New sites may stand only in these groups: {names}."]
    return {topic: sentences for topic, sentences in topics.items() if sentences}


def method_words(plan: Plan) -> list[str]:
    """How the sites were chosen."""
    settings, steps = plan.settings, [step.get("step") for step in plan.steps]
    greedy = "Sites were chosen one at a time, each adding the most coverage among "
    how = {
        "full": "all permitted candidates.",
        "updated": "all permitted candidates.",
        "fixed": f"a shortlist of {settings.width:,} candidates per group.",
        "adaptive": f"a shortlist of {settings.slots:,} candidates, shared out among the groups.",
    }
    if "replan" in steps:
        first = (
            "The plan starts from an earlier one, and keeps its sites as far as it was asked to."
        )
    elif settings.method in how:
        first = greedy + how[settings.method]
        if settings.enlarge and settings.method in ("fixed", "adaptive"):
            first += " The shortlist was allowed to grow."
    else:
        first = f"Sites were chosen by the method “{settings.method}”."
    improved = ["A search then moved sites wherever that covered more."] * ("improve" in steps)
    return [first, *improved]


def stop_words(report: Audit) -> str:
    """Why the choosing ended. The audit knows that even where the solve did not check."""
    return _STOPS[report.stop]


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
        causes = "; ".join(_cause(k) + f": {n:,}" * several for k, n in rejected.items())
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
    if site.status == "forbidden":
        return "Now ruled out"
    return _OBSTACLES.get(site.reason or "", "Allowed but not chosen")


def _exclusion(entry: Exclusion) -> str:
    if not entry.source.get("in_force", True):
        return f"“{entry.name}” is not in force on that date.{_origin(entry.source)}"
    zones, buffer = entry.source.get("zones", 0), entry.source.get("buffer")
    extent = f" in {counted(zones, 'zone')}" if zones > 1 else ""
    extent += f", with a margin of {buffer:g} m" if buffer else ""
    count = counted(len(entry.rows), "candidate")
    return f"“{entry.name}” rules out {count}{extent}.{_origin(entry.source)}"


def _lock(entry: Lock) -> str:
    if not entry.source.get("in_force", True):
        return f"“{entry.name}” is not in force on that date.{_origin(entry.source)}"
    text = f"“{entry.name}” keeps {counted(len(entry.rows), 'site')} in the plan"
    if (moved := max((match.metres for match in entry.matches), default=0)) >= 0.5:
        each = "each " * (len(entry.rows) > 1)
        text += f", {each}at most {math.ceil(moved)} m from its given position"
    if entry.misses:
        text += f". No candidate is near {counted(len(entry.misses), 'more point')}"
    return f"{text}.{_origin(entry.source)}"


def _origin(source: Mapping[str, Any]) -> str:
    valid = [f"{end} {source[k]}" for end in ("from", "until") if (k := f"valid_{end}") in source]
    where = [f"{key} is {_value(value)}" for key, value in source.get("where", {}).items()]
    parts = [f"Only where {' and '.join(where)}"] * bool(where)
    parts += [f"Valid {' '.join(valid)}"] * bool(valid)
    parts += [f"Source: {str(source.get('source')).rstrip('.')}"] * bool(source.get("source"))
    return "".join(f" {part}." for part in parts)


def _caps(plan: Plan) -> Iterator[str]:
    caps, noun = plan.scenario.caps, group_noun(plan.city)
    if isinstance(caps, Mapping):
        if caps:
            kind = "group " * (noun == "group")  # a cluster's name is a bare number
            limits = "; ".join(f"{cap:,} in {kind}{group}" for group, cap in caps.items())
            yield f"The most sites per {noun}: {limits}."
    elif caps == "balanced":
        most = counted(-(-plan.scenario.budget // len(plan.caps)), "site")
        unless = ", unless it has more locked ones" if plan.scenario.locks else ""
        yield f"No {noun} gets more than an equal share of the budget, {most}{unless}."
    elif caps == "prioritized":
        besides = ", besides its locked sites" if plan.scenario.locks else ""
        yield (
            f"The budget is shared out by each {noun}’s permitted candidates, and none gets more "
            f"than one and a half times its share, rounded up{besides}."
        )


def _share(count: int, plan: Plan) -> str:
    return f"{count:,} of {counted(len(plan.city.ids), 'candidate')}"


def _cause(reason: str) -> str:
    return "too far from any candidate" if reason == "too_far" else reason.replace("_", " ")


def _value(value: Any) -> str:
    return " or ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _times(filters: Mapping[str, Any]) -> str:
    hours = set(filters.get("hours") or ())
    starts = sorted(hour for hour in hours if hour - 1 not in hours)
    ends = sorted(hour + 1 for hour in hours if hour + 1 not in hours)
    parts = [f"{key} {filters[key]}" for key in ("since", "until") if filters.get(key)]
    parts.append(", ".join(day.capitalize() for day in filters.get("weekdays") or ()))
    parts.append(" and ".join(f"{a}:00 to {b}:00" for a, b in zip(starts, ends, strict=True)))
    return "; ".join(filter(None, parts))
