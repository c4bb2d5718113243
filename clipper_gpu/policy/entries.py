"""What the [[entries]] of a policy come to in one city."""

import logging
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import numpy as np

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.rules.entry import Allowance, Entry, Exclusion, Lock, Place, Service
from clipper_gpu.model.rules.id_lists import rows_as_written
from clipper_gpu.model.values import millimetres
from clipper_gpu.policy.scope import Scope


def resolve_exclusion(entry: Mapping[str, Any], scope: Scope) -> Exclusion:
    """Find the candidates that one checked [[exclude]] entry forbids."""
    name, source = _described(entry, scope.as_of)
    if not source["in_force"] or "ids" in entry:
        ids = entry["ids"] if source["in_force"] else ()
        rows = np.unique(rows_as_written(scope.city, ids, "excluded"))
        return Exclusion(name, rows, source=source | {"forbidden": len(rows)})
    from clipper_gpu.policy.geometry import excluded_area

    return excluded_area(entry, scope, name, source)


def resolve_lock(entry: Mapping[str, Any], scope: Scope) -> Lock:
    """Find the candidates that one checked [[lock]] entry locks."""
    name, source = _described(entry, scope.as_of)
    if not source["in_force"] or "ids" in entry:
        ids = dict.fromkeys(entry["ids"] if source["in_force"] else ())
        rows = rows_as_written(scope.city, ids, "locked")
        return Lock(name, rows, source=source | {"locked": len(rows)})
    from clipper_gpu.policy.geometry import locked_stations

    return locked_stations(entry, scope, name, source)


def resolve_allowance(entry: Mapping[str, Any], scope: Scope) -> Allowance:
    """Find the candidates inside one checked [[allow]] entry."""
    name, source = _described(entry, scope.as_of)
    if not source["in_force"] or "ids" in entry:
        ids = entry["ids"] if source["in_force"] else ()
        if source["in_force"] and not ids:
            raise ClipperError("ids is empty, so it allows no site. Name some candidates.")
        rows = np.unique(rows_as_written(scope.city, ids, "allowed"))
        return Allowance(name, rows, source=source | {"allowed": len(rows)})
    from clipper_gpu.policy.geometry import allowed_area

    return allowed_area(entry, scope, name, source)


def resolve_service(entry: Mapping[str, Any], scope: Scope) -> Service:
    """Find the candidates that serve each place of one checked [[serve]] entry."""
    city, (name, source) = scope.city, _described(entry, scope.as_of)
    if not source["in_force"]:
        return Service(name, np.empty(0, np.int32), source=source | {"served": 0})
    if "ids" not in entry:
        from clipper_gpu.policy.geometry import served_places

        return served_places(entry, scope, name, source)
    if not len(rows := rows_as_written(city, entry["ids"], "serving")):
        raise ClipperError("ids is empty, so no plan can hold one of them. Name some candidates.")
    if "within" in entry:
        if city.geography is None:
            raise ClipperError("This city has no streets to walk on. List all that serve in ids.")
        walks = city.geography.walks(rows, millimetres(entry["within"], "within"))
        rows, source["within"] = np.unique(walks.pairs.indices), entry["within"]
    place = Place.named(entry.get("name", ""), dict.fromkeys(city.ids[rows].tolist()))
    return Service(name, np.unique(rows), (place,), source | {"served": 1})


RESOLVERS: Mapping[str, Callable[[Mapping[str, Any], Scope], Entry]] = {
    "exclude": resolve_exclusion,
    "allow": resolve_allowance,
    "lock": resolve_lock,
    "serve": resolve_service,
}
"""For each section of the rules in the registry."""


def _described(entry: Mapping[str, Any], as_of: date | None) -> tuple[str, dict[str, Any]]:
    """An entry's name, and the start of its source record."""
    kind = next(key for key in ("file", "circle", "polygon", "point", "ids") if key in entry)
    dated = "valid_from" in entry or "valid_until" in entry
    if dated and as_of is None:
        example = entry.get("valid_from") or entry["valid_until"]
        raise ClipperError(
            "It has validity dates, so the policy must say which day it plans for. "
            f"Add a line such as as_of = {example} at the top."
        )
    day = as_of.isoformat()[:10] if as_of else ""
    kept = ("file", "source", "valid_from", "valid_until", "where", "buffer", "precedence")
    source = {key: entry[key] for key in (*kept, "layer", "vehicle_type") if key in entry}
    source["kind"] = kind
    source["as_of"] = as_of.isoformat() if as_of else None
    source["in_force"] = entry.get("valid_from", day) <= day <= entry.get("valid_until", day)
    name = entry.get("name") or _description(kind, entry[kind])
    if not source["in_force"]:
        logging.getLogger(__name__).info(f"{name} is not in force on {day}, and is left out")
    return name, source


def _description(kind: str, value: Any) -> str:
    if kind == "file":
        return str(value).replace("\\", "/").rpartition("/")[2]
    if kind == "circle":
        return f"{value['radius']:g} m around {value['lon']:.5f}, {value['lat']:.5f}"
    if kind == "point":
        return f"point {value[0]:.5f}, {value[1]:.5f}"
    return "polygon" if kind == "polygon" else f"{len(value):,} by id"
