"""What differs between the rules, the settings and the data behind two plans."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario

_SETTINGS_USED = {
    "fixed": ("width",),
    "adaptive": ("slots", "min_slots"),
    "stochastic": ("seed",),
    "local": ("seed",),
    "milp-pool": ("width",),
}


class PolicyChange(NamedTuple):
    """One thing that differs. Lists of ids stand in `before` and `after` by their lengths."""

    rule: str
    before: Any
    after: Any
    text: str
    """The change in words."""


def policy_changes(before: Plan, after: Plan) -> tuple[PolicyChange, ...]:
    """The changes to the rules, then those to the search, then those to the city."""
    return (
        *_rules(before.scenario, after.scenario),
        *_values(_search(before), _search(after)),
        *_finer(before, after),
        *_data(before.city, after.city),
    )


def _rules(old: Scenario, new: Scenario) -> Iterator[PolicyChange]:
    plain = ("budget", "spacing", "exempt_locks")
    yield from _values(*({key: getattr(each, key) for key in plain} for each in (old, new)))
    if isinstance(old.caps, Mapping) and isinstance(new.caps, Mapping):
        for group in sorted({*old.caps, *new.caps}):
            was, now = old.caps.get(group), new.caps.get(group)
            if was != now:
                text = f"cap of {group}: {_shown(was)} to {_shown(now)}"
                yield PolicyChange("caps", {group: was}, {group: now}, text)
    else:
        yield from _values({"caps": old.caps}, {"caps": new.caps})
    words = ("candidates newly forbidden", "newly allowed")
    yield from _members("forbidden", old.forbidden, new.forbidden, *words)
    yield from _members("locks", old.locks, new.locks, "added", "released")
    classes = [set(map(frozenset, each.conflicts)) for each in (old, new)]
    yield from _members("conflicts", classes[0], classes[1], "classes added", "dropped")
    active = [each.active_groups for each in (old, new)]
    names = ["all" if groups is None else sorted(map(str, groups)) for groups in active]
    yield from _values(*({"active_groups": groups} for groups in names))


def _members(
    rule: str, old: Collection[Hashable], new: Collection[Hashable], came: str, went: str
) -> Iterator[PolicyChange]:
    was, now = set(old), set(new)
    if was != now:
        text = f"{rule}: {len(now - was):,} {came}, {len(was - now):,} {went}"
        yield PolicyChange(rule, len(was), len(now), text)


def _search(plan: Plan) -> dict[str, Any]:
    """The settings that had a say in this plan."""
    settings = plan.settings
    used = _SETTINGS_USED.get(settings.method, ())
    keys = ("method", *used, *(("enlarge", "trigger") if settings.enlarge else ()))
    return {key: getattr(settings, key) for key in keys} | {
        "ranking": "singleton coverage" if settings.ranking is None else "given scores",
        "steps": [str(step.get("step")) for step in plan.steps],
    }


def _finer(old: Plan, new: Plan) -> Iterator[PolicyChange]:
    """What differs between two rankings, or between two steps of one kind."""
    was, now = old.settings.ranking, new.settings.ranking
    if was and now and was != now:
        yield PolicyChange("ranking", len(was), len(now), "ranking: other scores")
    for one, other in zip(old.steps, new.steps, strict=False):
        if (step := one.get("step")) != other.get("step"):
            return
        keys = ("seed", "work", "max_changes", "min_gain")
        for change in _values(*({key: each.get(key) for key in keys} for each in (one, other))):
            yield change._replace(text=f"{step}, {change.text}")
        starts = one.get("previous", ()), other.get("previous", ())
        yield from _members("previous", *starts, "sites more to start from", "fewer")


def _data(old: Instance, new: Instance) -> Iterator[PolicyChange]:
    if old is new or old.checksum == new.checksum:
        return
    text = f"city: checksum {old.checksum[:12]} to {new.checksum[:12]}"
    yield PolicyChange("city", old.checksum, new.checksum, text)
    yield from _values(_city_facts(old), _city_facts(new))


def _city_facts(city: Instance) -> dict[str, Any]:
    return {
        "candidates": len(city.ids),
        "demand": city.weight_of(city.total_units),
        "radius": city.geography.radius / 1000 if city.geography else None,
        "groups": len(city.groups.labels),
    }


def _values(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[PolicyChange]:
    for key in {**old, **new}:
        was, now = old.get(key), new.get(key)
        if was != now:
            unit = " m" if key in ("spacing", "radius") else ""
            yield PolicyChange(key, was, now, f"{key}: {_shown(was)} to {_shown(now)}{unit}")


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a table by group"
    if isinstance(value, list):
        return " and ".join(value) or "none"
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:,.12g}"
