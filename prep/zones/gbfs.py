"""The parking bans in GBFS `geofencing_zones`, versions 2.x and 3.0."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Bools
from clipper_gpu.kernels.errors import ClipperError, ClipperWarning, listing, suggestion
from clipper_gpu.prep.files.documents import Unchecked, parse_json
from clipper_gpu.prep.files.iso_dates import Period, parse_stamp
from clipper_gpu.prep.layers.geojson import GBFS_ZONES, member
from clipper_gpu.prep.layers.layer import Geometry, Layer, as_text
from clipper_gpu.prep.layers.read import cleaned
from clipper_gpu.prep.layers.reproject import Bounds
from clipper_gpu.prep.zones.bans import UNDER_PERMISSION, Bans, ZoneOptions, first_rule_wins

_OTHER = "other"  # the vehicles that no rule names
_PARKING_FLAGS = ("ride_end_allowed", "ride_allowed")


class _Rule(NamedTuple):
    vehicles: tuple[str, ...]
    """Empty for all."""
    bans: bool
    stations_only: bool


def has_rules(layer: Layer) -> bool:
    """Whether features carry GBFS rules, as they still do when cut out of their feed."""
    texts = map(str, layer.attributes.get("rules", ()))
    return any(flag in text for text in texts for flag in _PARKING_FLAGS)


def gbfs_bans(zones: Layer, feed: object, options: ZoneOptions, city: Bounds) -> Bans:
    """Where a ride may not end. `city` bounds what a global rule closes."""
    as_of = options.as_of or parse_stamp(member(feed, "last_updated"), zones.name)
    zones = replace(zones.keep(zones.matching(options.where)), format=GBFS_ZONES)
    zones = cleaned(zones, options.crs)
    zones = zones.keep(np.array([bool(r) for r in _column(zones, "rules")], bool), "no rules")
    zones = zones.keep(np.array([p.touches(as_of) for p in _periods(zones)], bool), "not in force")
    rules = [
        _rules(listed, f"{zones.name}, {zones.label(row)}")
        for row, listed in enumerate(_column(zones, "rules"))
    ]
    # A filter may drop the permissions that global rules leave open, so then only its zones count.
    defaults = None if options.where else member(feed, "global_rules")
    everywhere = _rules(defaults or [], f"{zones.name}, global_rules")
    vehicles = _vehicles(rules, everywhere, options.vehicle_type, zones.name)
    results = []
    for vehicle in vehicles:
        deciding = [_first(listed, vehicle) for listed in rules]
        default = _first(everywhere, vehicle)
        closed = shapely.box(*city) if default and default.bans else None
        results.append(_bans(zones, deciding, closed, as_of, options.precedence))
    if not all(_alike(results[0], other) for other in results[1:]):
        raise ClipperError(
            f"{zones.name} bans different areas for the vehicle types {listing(vehicles, 12)}. "
            f'Choose one with vehicle_type = "{vehicles[0]}".',
            code="several_vehicle_types",
            fields={"file": zones.name, "keys": ["vehicle_type"], "choices": list(vehicles)},
        )
    return results[0]


def _column(zones: Layer, name: str) -> list[object]:
    return zones.attributes.get(name) or [None] * len(zones)


def _periods(zones: Layer) -> list[Period]:
    limits = zip(_column(zones, "start"), _column(zones, "end"), strict=True)
    return [Period(*(parse_stamp(limit, zones.name) for limit in pair)) for pair in limits]


def _rules(listed: Unchecked, name: str) -> list[_Rule]:
    if isinstance(listed, str):  # as a GIS stores a list in a column
        listed = parse_json(listed, f"{name}: the attribute rules")
    rules = []
    for rule in listed if isinstance(listed, list) else [listed]:
        flags = [rule[k] for k in _PARKING_FLAGS if k in rule] if isinstance(rule, dict) else []
        if not flags or (allowed := _truth(flags[0])) is None:
            raise ClipperError(
                f"{name}: a rule does not say whether a ride may end. Each needs ride_end_allowed "
                "(GBFS 3) or ride_allowed (GBFS 2), as true or false."
            )
        vehicles = rule.get("vehicle_type_ids") or rule.get("vehicle_type_id") or []
        vehicles = tuple(map(str, vehicles if isinstance(vehicles, list) else [vehicles]))
        # Where vehicles must be left at stations, stations are wanted all the more.
        stations_only = bool(_truth(rule.get("station_parking")))
        rules.append(_Rule(vehicles, not allowed and not stations_only, stations_only))
    return rules


def _truth(flag: object) -> bool | None:
    """A flag, which some feeds still write as 1 or 0, as GBFS 1 did."""
    return {"true": True, "1": True, "false": False, "0": False}.get(as_text(flag).lower())


def _vehicles(
    rules: list[list[_Rule]], everywhere: list[_Rule], wanted: str | None, name: str
) -> list[str]:
    """The vehicle types to work out: the one wanted, or else all that the zones speak of."""
    local = [rule for listed in rules for rule in listed]
    named = sorted({vehicle for rule in local + everywhere for vehicle in rule.vehicles})
    if wanted is None:
        others = not named or any(not rule.vehicles for rule in local)
        return [*named, _OTHER] if others else named
    if named and wanted not in (*named, _OTHER):
        raise ClipperError(
            f"{name} has no vehicle type {wanted!r}.{suggestion(wanted, named)} "
            f"It has {listing(named, 12)}, and {_OTHER!r} stands for those that it does not name."
        )
    return [wanted]


def _first(rules: list[_Rule], vehicle: str) -> _Rule | None:
    return next((rule for rule in rules if not rule.vehicles or vehicle in rule.vehicles), None)


def _bans(
    zones: Layer,
    rules: list[_Rule | None],
    closed: Geometry,
    as_of: date | None,
    precedence: str | None,
) -> Bans:
    """The bans for one vehicle type, given the rule that decides in each zone."""
    zones = zones.keep(np.array([rule is not None for rule in rules], bool), "for other vehicles")
    bans = np.array([rule.bans for rule in rules if rule], bool)
    # A site stands all day, so a permission for a part of the day opens nothing.
    permissions = ~bans & np.array([period.spans(as_of) for period in _periods(zones)], bool)
    notes = []
    if stations := sum(rule.stations_only for rule in rules if rule):
        text = f"parking at stations is demanded in {stations:,} of its zones, which is not a ban."
        notes.append(ClipperWarning(text, code="stations_only", fields={"zones": stations}))
    if closed is not None:
        closed = shapely.difference(closed, shapely.union_all(zones.geometries[permissions]))
        text = "its global rules ban parking wherever no zone allows it."
        notes.append(ClipperWarning(text, code="banned_by_default"))
    if precedence == "bans":
        return Bans(zones.keep(bans), as_of, tuple(notes), closed)
    left, void, trimmed = first_rule_wins(zones.geometries, bans, permissions)
    if precedence is None and void.any():
        raise _voided(zones, bans, permissions, void)
    if precedence is None and trimmed.any():
        text = (
            f"an earlier permission opens a part of {trimmed.sum():,} of its bans, as GBFS says. "
            'To keep them whole, set precedence = "bans".'
        )
        fields = {"bans": int(trimmed.sum()), "keys": ["precedence"]}
        notes.append(ClipperWarning(text, code="bans_trimmed", fields=fields))
    zones = replace(zones, geometries=left).keep(~void, UNDER_PERMISSION)
    return Bans(zones.keep(bans[~void]), as_of, tuple(notes), closed)


def _voided(zones: Layer, bans: Bools, permissions: Bools, void: Bools) -> ClipperError:
    ban = int(void.argmax())
    over = permissions & shapely.intersects(zones.geometries, zones.geometries[ban])
    return ClipperError(
        f"{zones.name}: {void.sum():,} of its {bans.sum():,} bans lie wholly under an earlier "
        f"permission, such as {zones.label(ban)} under {zones.label(int(over.argmax()))}. In GBFS "
        "the earlier zone wins, which voids them, and operators seldom mean that. In the "
        '[[exclude]] entry, set precedence = "bans" to keep every ban, or precedence = "order" to '
        "follow the order of the file.",
        code="bans_voided",
        fields={
            "file": zones.name,
            "voided": int(void.sum()),
            "bans": int(bans.sum()),
            "ban": zones.label(ban),
            "permission": zones.label(int(over.argmax())),
            "keys": ["precedence"],
        },
    )


def _alike(one: Bans, other: Bans) -> bool:
    shapes = [[*bans.layer.geometries, bans.elsewhere] for bans in (one, other)]
    if shapes[0] == shapes[1]:
        return True
    areas = [shapely.union_all(parts) for parts in shapes]
    return bool(shapely.equals(*areas))
