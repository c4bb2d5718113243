"""Which rules of an MDS policy ban or permit parking."""

from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

from clipper_gpu.kernels.errors import ClipperError, listing, suggestion
from clipper_gpu.prep.layers.layer import as_text
from clipper_gpu.prep.zones.bans import ZoneOptions

_VEHICLES = ("scooter", "bicycle", "cargo_bicycle", "moped", "car", "other")
_PARKED = {"available", "non_operational", "unavailable", "reserved"}
_RIDDEN = {"on_trip", "trip", "stopped"}
_ABSENT = {"removed", "elsewhere", "unknown", "missing", "non_contactable", "inactive"}
_STATES = _PARKED | _RIDDEN | _ABSENT
_RULE_TYPES = ("count", "time", "speed", "rate", "user")
_RIDERS_EVENTS = {"trip_start", "trip_end", "trip_enter_jurisdiction", "trip_enter"}


class Rule(NamedTuple):
    """A ban or a permission, in the policy at position `policy`."""

    policy: int
    geographies: list[str]
    bans: bool
    part_time: bool


def count_rules(
    policies: list[Any], name: str, options: ZoneOptions, skipped: Counter[str]
) -> list[Rule]:
    """The bans of each policy in order, with the permissions that come before them."""
    vehicle = _vehicle(policies, options.vehicle_type or "scooter", name)
    rules = []
    for number, policy in enumerate(policies):
        own = []
        for rule in policy["rules"]:
            bans = _allows_none(rule)
            kinds = rule.get("vehicle_types") or [vehicle]
            kind = _word(rule["rule_type"], _RULE_TYPES, f"{name}: rule_type")
            if kind != "count" or not _concerns_riders(rule, bans, name):
                skipped["rule not about parking"] += 1
            elif not any(
                kind in (vehicle, vehicle.split("_")[0]) or kind.startswith(f"{vehicle}_")
                for kind in _listed(kinds)
            ):
                skipped[f"rule not for the vehicle type {vehicle}"] += 1
            else:
                keys = [as_text(key).lower() for key in _listed(rule["geographies"])]
                own.append(Rule(number, keys, bans, _part_time(rule)))
        while own and not own[-1].bans:
            own.pop()
        rules += own
    return rules


def _allows_none(rule: Any) -> bool:
    if (most := rule.get("maximum")) is None:
        return False
    return float(most) <= (1 if as_text(rule.get("inclusive_maximum")) == "false" else 0)


def _word(value: Any, known: Collection[str], name: str) -> str:
    """A word of the standard. Passing over an unknown one could turn hubs into a ban."""
    if (word := as_text(value).lower()) not in known:
        raise ClipperError(
            f"{name} cannot be {word[:40]!r}.{suggestion(word, known)} "
            f"MDS has {listing(sorted(known), 20)}."
        )
    return word


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _vehicle(policies: list[Any], wanted: str, name: str) -> str:
    lists = (rule.get("vehicle_types") or [] for policy in policies for rule in policy["rules"])
    known = sorted({*_VEHICLES, *(kind for kinds in lists for kind in _listed(kinds))})
    if wanted not in (*known, "scooter_standing", "scooter_seated"):
        raise ClipperError(
            f"{name} has no vehicle type {wanted!r}.{suggestion(wanted, known)} "
            f"Choose from {listing(known, 12)}."
        )
    return wanted


def _concerns_riders(rule: Any, bans: bool, name: str) -> bool:
    """Whether a rule decides where a ride can end. One on operators' drop-offs alone does not."""
    states = rule.get("states") or rule.get("statuses")
    if not states:
        return True
    wanted = _PARKED | _RIDDEN if bans else _PARKED  # nobody parks where nobody may ride
    return any(
        _word(state, _STATES, f"{name}: a state") in wanted
        and (not events or _RIDERS_EVENTS.intersection(events))
        for state, events in states.items()
    )


def _part_time(rule: Any) -> bool:
    hours = (rule.get("start_time") or "00:00")[:5], (rule.get("end_time") or "23:59")[:5]
    return hours != ("00:00", "23:59") or 0 < len(set(rule.get("days") or ())) < 7
