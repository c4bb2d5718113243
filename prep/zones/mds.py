"""The parking bans in MDS policies, versions 1.x and 2.0, with their geographies."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np
import shapely

from clipper_gpu.kernels.errors import ClipperError, ClipperWarning, listing, suggestion
from clipper_gpu.prep.files.documents import Unchecked
from clipper_gpu.prep.files.iso_dates import Period, parse_stamp
from clipper_gpu.prep.layers.geojson import MDS_GEOGRAPHIES, json_layer, member
from clipper_gpu.prep.layers.layer import Geometries, Geometry, Layer, as_text
from clipper_gpu.prep.layers.read import cleaned, open_source
from clipper_gpu.prep.zones.bans import UNDER_PERMISSION, Bans, ZoneOptions, first_rule_wins

_MDS_POLICY = "MDS policy"
_VEHICLES = ("scooter", "bicycle", "cargo_bicycle", "moped", "car", "other")
_PARKED = {"available", "non_operational", "unavailable", "reserved"}
_RIDDEN = {"on_trip", "trip", "stopped"}
_ABSENT = {"removed", "elsewhere", "unknown", "missing", "non_contactable", "inactive"}
_STATES = _PARKED | _RIDDEN | _ABSENT
_RULE_TYPES = ("count", "time", "speed", "rate", "user")
_RIDERS_EVENTS = {"trip_start", "trip_end", "trip_enter_jurisdiction", "trip_enter"}


def _places_of(feed: object, name: str, needed: set[str], options: ZoneOptions) -> Layer:
    """The features of the needed geographies, each with its `geography_id` in lower case."""
    if options.geographies is not None:
        places = open_source(options.geographies, None)
    elif member(feed, "geographies") is not None:
        places = json_layer(feed, name)
    else:
        raise ClipperError(
            f"{name} is an MDS policy, which names its areas by id only. "
            'Add the file that draws them: geographies = "geographies.json".',
            code="needs_geographies",
            fields={"file": name, "keys": ["geographies"]},
        )
    keys = _ids(places)
    if missing := sorted(needed.difference(keys)):
        raise ClipperError(
            f"{name} has rules for the geographies {listing(missing, 3)}, which {places.name} does "
            "not hold. Get the geographies that were published with this policy."
        )
    if places.format == MDS_GEOGRAPHIES and "name" in places.attributes:
        pairs = set(zip(keys, map(as_text, places.column("name")), strict=True))
        names = Counter(key for key, _ in pairs)
        if twice := sorted(key for key in needed if names[key] > 1):
            raise ClipperError(
                f"{places.name} gives the id {listing(twice, 3)} to more than one geography. "
                "Remove those that the policy does not mean."
            )
    places = replace(places, attributes={**places.attributes, "geography_id": keys})
    return cleaned(places.keep(np.array([key in needed for key in keys], bool)), options.crs)


def _ids(places: Layer) -> list[str]:
    if not len(places):
        return []
    by_id = "geography_id" not in places.attributes and "id" in places.attributes
    return [as_text(key).lower() for key in places.column("id" if by_id else "geography_id")]


class _Rule(NamedTuple):
    """A ban or a permission, in the policy at position `policy`."""

    policy: int
    geographies: list[str]
    bans: bool
    part_time: bool


def _count_rules(
    policies: list[Unchecked], name: str, options: ZoneOptions, skipped: Counter[str]
) -> list[_Rule]:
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
                own.append(_Rule(number, keys, bans, _part_time(rule)))
        while own and not own[-1].bans:
            own.pop()
        rules += own
    return rules


def _allows_none(rule: Unchecked) -> bool:
    if (most := rule.get("maximum")) is None:
        return False
    return float(most) <= (1 if as_text(rule.get("inclusive_maximum")) == "false" else 0)


def _word(value: object, known: Collection[str], name: str) -> str:
    """A word of the standard. Passing over an unknown one could turn hubs into a ban."""
    if (word := as_text(value).lower()) not in known:
        raise ClipperError(
            f"{name} cannot be {word[:40]!r}.{suggestion(word, known)} "
            f"MDS has {listing(sorted(known), 20)}."
        )
    return word


def _listed(value: object) -> list[Unchecked]:
    return value if isinstance(value, list) else [value]


def _vehicle(policies: list[Unchecked], wanted: str, name: str) -> str:
    lists = (rule.get("vehicle_types") or [] for policy in policies for rule in policy["rules"])
    known = sorted({*_VEHICLES, *(kind for kinds in lists for kind in _listed(kinds))})
    if wanted not in (*known, "scooter_standing", "scooter_seated"):
        raise ClipperError(
            f"{name} has no vehicle type {wanted!r}.{suggestion(wanted, known)} "
            f"Choose from {listing(known, 12)}."
        )
    return wanted


def _concerns_riders(rule: Unchecked, bans: bool, name: str) -> bool:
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


def _part_time(rule: Unchecked) -> bool:
    hours = (rule.get("start_time") or "00:00")[:5], (rule.get("end_time") or "23:59")[:5]
    return hours != ("00:00", "23:59") or 0 < len(set(rule.get("days") or ())) < 7


def policies_of(document: object) -> Unchecked:
    """The policies of a feed, of a bare list or of a single one; None for any other content."""
    if (listed := member(document, "policies")) is not None:
        return listed
    listed = document if isinstance(document, list) else [member(document, "policy") or document]
    keys = ("policy_id", "rules")
    return listed if listed and all(member(listed[0], key) for key in keys) else None


def mds_bans(feed: object, name: str, options: ZoneOptions) -> Bans:
    """Where a `count` rule allows no vehicle, unless it only makes parking at hubs mandatory."""
    skipped = Counter[str]()
    try:
        policies = _chosen(policies_of(feed), name, options)
        as_of = options.as_of or _own_date(feed, policies, name)
        rules = _count_rules(
            _in_force(feed, policies, as_of, name, skipped), name, options, skipped
        )
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise ClipperError(
            f"{name} is not laid out as an MDS policy ({repr(error)[:80]}). "
            "Check it against the schema."
        ) from error
    places = _places_of(feed, name, {key for rule in rules for key in rule.geographies}, options)
    rows_by_id: dict[str, list[int]] = {}
    for row, key in enumerate(places.attributes.get("geography_id", ())):
        rows_by_id.setdefault(as_text(key), []).append(row)
    rows: list[int] = []
    shapes: list[Geometry] = []
    for _, group in groupby(rules, key=lambda rule: rule.policy):
        permitted = places.geometries[:0]
        for rule in group:
            for own in (rows_by_id.get(key, []) for key in rule.geographies):
                if rule.bans:
                    left = _left_of(places.geometries[own], permitted, options.precedence, skipped)
                    rows += [own[position] for position in left]
                    shapes += left.values()
                elif not rule.part_time:
                    permitted = np.concatenate([permitted, places.geometries[own]])
    layer = replace(
        Layer.from_columns(name, shapes, {}, places.crs, _MDS_POLICY),
        numbers=tuple(places.numbers[row] for row in rows),
        repairs=places.repairs,
        skipped=dict(skipped + Counter(places.skipped)),
        files=places.files,
    )
    return Bans(layer, as_of, tuple(_notes(rules, skipped)))


def _notes(rules: list[_Rule], skipped: Counter[str]) -> Iterator[ClipperWarning]:
    if part_time := sum(rule.bans and rule.part_time for rule in rules):
        yield ClipperWarning(
            f"bans for some hours only ({part_time:,}) count in full: a site stands all week.",
            code="part_time_bans",
            fields={"bans": part_time},
        )
    if skipped[UNDER_PERMISSION]:
        yield ClipperWarning(
            'the first matching rule wins. To keep the bans it voids, set precedence = "bans".',
            code="first_rule_wins",
            fields={"keys": ["precedence"]},
        )


def _chosen(policies: list[Unchecked], name: str, options: ZoneOptions) -> list[Unchecked]:
    if policies and "curb_policy_id" in policies[0]:
        raise ClipperError(
            f"{name} holds Curb (CDS) policies, which rule the kerb lane and carry no geometry. "
            'To ban curb zones, name their file, with where = { curb_zone_id = ["..."] }.',
            code="curb_policies",
            fields={"file": name, "keys": ["where"], "attribute": "curb_zone_id"},
        )
    columns = {key: [policy.get(key) for policy in policies] for key in ("policy_id", "name")}
    table = Layer.from_columns(name, [None] * len(policies), columns, "", _MDS_POLICY)
    return [policies[row] for row in np.flatnonzero(table.matching(options.where))]


def _own_date(feed: object, policies: list[Unchecked], name: str) -> date | None:
    """When the feed was updated; but if it only announces policies, when the last one starts."""
    updated = parse_stamp(member(feed, "last_updated") or member(feed, "updated"), name)
    starts = [start for p in policies if (start := parse_stamp(p.get("start_date"), name))]
    return max(starts) if starts and (updated is None or updated < min(starts)) else updated


def _in_force(
    feed: object, policies: list[Unchecked], as_of: date | None, name: str, skipped: Counter[str]
) -> list[Unchecked]:
    def holds(policy: Unchecked) -> bool:
        limits = policy.get("start_date"), policy.get("end_date") or member(feed, "end_date")
        return Period(*(parse_stamp(limit, name) for limit in limits)).touches(as_of)

    # A policy stays replaced after its successor has ended.
    replaced = {
        key
        for policy in policies_of(feed)
        if Period(parse_stamp(policy.get("start_date"), name), None).touches(as_of)
        for key in policy.get("prev_policies") or ()
        if key != policy.get("policy_id")
    }
    current = []
    for policy in policies:
        if not holds(policy):
            skipped["policy not in force"] += 1
        elif policy.get("policy_id") in replaced:
            skipped["policy replaced by a later one"] += 1
        else:
            current.append(policy)
    return current


def _left_of(
    zones: Geometries, permitted: Geometries, precedence: str | None, skipped: Counter[str]
) -> dict[int, Geometry]:
    """What stays closed of one banned geography after earlier permissions, by position."""
    if not len(permitted) or not len(zones):
        return dict(enumerate(zones))
    bans = np.arange(len(permitted) + len(zones)) >= len(permitted)
    overlay = first_rule_wins(np.concatenate([permitted, zones]), bans, ~bans)
    whole, hubs = shapely.union_all(zones), shapely.get_parts(permitted)
    inside = shapely.area(shapely.intersection(hubs, whole)) >= 0.5 * shapely.area(hubs)
    smaller = shapely.area(hubs) < shapely.area(whole)
    if (inside & smaller & shapely.intersects(hubs, whole)).any() and not overlay.void[bans].all():
        skipped["mandatory parking, which is not a ban"] += len(zones)
        return {}
    if precedence == "bans":
        return dict(enumerate(zones))
    skipped[UNDER_PERMISSION] += int(overlay.void.sum())
    left = overlay.geometries[bans]
    return {row: left[row] for row in np.flatnonzero(~overlay.void[bans]).tolist()}
