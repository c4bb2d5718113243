"""What differs between the rules, the settings and the data behind two plans."""

from collections.abc import Iterator, Mapping
from typing import Any

from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import METHODS
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.rule import PolicyChange, changed_members, changed_value
from clipper_gpu.model.scenario import Scenario, rules_of
from clipper_gpu.solvers.steps import searched

_FIRST = ("budget", "spacing", "exempt_locks", "caps")
"""Changes of a number come before changes of a list."""


def policy_changes(before: Plan, after: Plan) -> tuple[PolicyChange, ...]:
    """The changes to the rules, then those to the search, then those to the city."""
    return (
        *_rules(before.scenario, after.scenario),
        *_values(_search(before), _search(after)),
        *_finer(before, after),
        *_data(before.city, after.city),
    )


def _rules(old: Scenario, new: Scenario) -> list[PolicyChange]:
    pairs = zip(rules_of(old), rules_of(new), strict=True)
    changes = [change for was, now in pairs for change in was.changes(now)]
    return sorted(changes, key=lambda change: change.rule not in _FIRST)


def _search(plan: Plan) -> dict[str, object]:
    """The settings that had a say in this plan."""
    settings = plan.settings
    used = METHODS[settings.method].decisive_options
    keys = ("method", *used, *(("enlarge", "trigger") if settings.enlarge else ()))
    return {key: getattr(settings, key) for key in keys} | {
        "ranking": "singleton coverage" if settings.ranking is None else "given scores",
        "steps": [str(step.get("step")) for step in _searches(plan)],
    }


def _searches(plan: Plan) -> list[Mapping[str, Any]]:
    """A reservation follows from the rules, and is no choice of the user's."""
    return [step for step in plan.steps if searched([step])]


def _finer(old: Plan, new: Plan) -> Iterator[PolicyChange]:
    """What differs between two rankings, or between two steps of one kind."""
    was, now = old.settings.ranking, new.settings.ranking
    if was and now and was != now:
        yield PolicyChange("ranking", len(was), len(now), "ranking: other scores")
    for one, other in zip(_searches(old), _searches(new), strict=False):
        if (step := one.get("step")) != other.get("step"):
            return
        keys = ("seed", "work", "max_changes", "min_gain")
        for change in _values(*({key: each.get(key) for key in keys} for each in (one, other))):
            yield change._replace(text=f"{step}, {change.text}")
        starts = one.get("previous", ()), other.get("previous", ())
        yield from changed_members("previous", *starts, "sites more to start from", "fewer")


def _data(old: Instance, new: Instance) -> Iterator[PolicyChange]:
    if old is new or old.checksum == new.checksum:
        return
    text = f"city: checksum {old.checksum[:12]} to {new.checksum[:12]}"
    yield PolicyChange("city", old.checksum, new.checksum, text)
    yield from _values(_city_facts(old), _city_facts(new))


def _city_facts(city: Instance) -> dict[str, object]:
    return {
        "candidates": len(city.ids),
        "demand": city.weight_of(city.total_units),
        "radius": city.geography.radius / 1000 if city.geography else None,
        "groups": len(city.groups.labels),
    }


def _values(old: Mapping[str, object], new: Mapping[str, object]) -> Iterator[PolicyChange]:
    for key in {**old, **new}:
        yield from changed_value(key, old.get(key), new.get(key), " m" if key == "radius" else "")
