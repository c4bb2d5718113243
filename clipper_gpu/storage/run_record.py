"""run.json: a plan as plain values, and back. docs/reference/formats.md has the keys."""

import hashlib
import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

import clipper_gpu.release
from clipper_gpu.files import formats
from clipper_gpu.files.json_text import json_checksum
from clipper_gpu.kernels.errors import AlteredError, ClipperError
from clipper_gpu.model.coverage import added_units
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import METHODS
from clipper_gpu.model.plan import STOPS, InfeasiblePlanError, Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.model.values import one_of
from clipper_gpu.policy.policy import Policy
from clipper_gpu.solvers.greedy.ranking import order_of

Record = Mapping[str, Any]

_LIBRARIES = ("numpy", "scipy", "numba", "shapely", "pyproj", "highspy")
_TABLES = ("city", "scenario", "settings", "plan", "policy", "files")


def altered(name: object, sign: str) -> AlteredError:
    """The error for a run whose content is not what was written."""
    return AlteredError(f"{name} was altered or damaged: {sign}. Restore it, or solve again.")


def output_checksum(plan: Plan) -> str:
    """The SHA-256 of the sites in order, their gains and the stop, and of nothing else."""
    numbers = [plan.gain_units.tolist(), plan.covered_units, plan.city.scale]
    return json_checksum([plan.ids.tolist(), *numbers, plan.stop])


def summary(plan: Plan) -> dict[str, Any]:
    """The figures that every command reports of a plan."""
    city = plan.city
    return {
        "sites": len(plan.sites),
        "locked": len(plan.scenario.locks),
        "forbidden": len(plan.scenario.forbidden),
        "covered": plan.covered,
        "total": city.weight_of(city.total_units),
        "coverage": plan.coverage,
        "stop": plan.stop,
        "checksum": output_checksum(plan),
    }


def describe(plan: Plan, policy: Policy) -> dict[str, Any]:
    """All of a record that depends on neither the place, the machine nor the back end."""
    city, origin = plan.city, policy.origin
    ranks = order_of(city, plan.settings.ranking).rows.astype("<i4")
    return {
        **formats.RUN.heading(1),
        **summary(plan),
        "city": {
            "checksum": city.checksum,
            "candidates": len(city.ids),
            "demand_points": len(city.units),
            "scale": city.scale,
            "provenance": dict(city.provenance),
        },
        "policy": {
            "file": origin and origin.name,
            "sha256": origin and origin.sha256,
            "exclusions": [{"name": item.name, **item.source} for item in policy.exclusions],
            "locks": [{"name": item.name, **item.source} for item in policy.locks],
        },
        "scenario": plan.scenario.to_dict(),
        "settings": plan.settings.to_dict(),
        "steps": [dict(step) for step in plan.steps],
        "group_order": city.proposal_groups.labels,
        "ranks": {
            "source": "singleton coverage" if plan.settings.ranking is None else "settings",
            "sha256": hashlib.sha256(ranks.tobytes()).hexdigest(),
        },
        "allocation": _allocation(plan.settings),
        "caps": {str(label): cap for label, cap in plan.caps.items()},
        "plan": {
            "ids": plan.ids.tolist(),
            "gain_units": plan.gain_units.tolist(),
            "covered_units": plan.covered_units,
            "screening_units": plan.screening_units.tolist(),
            "enlarged": plan.enlarged.tolist(),
        },
    }


def environment(plan: Plan) -> dict[str, Any]:
    """What computed the plan. None of it changes the result."""
    return {"backend": plan.backend, "versions": versions()}


def versions() -> dict[str, str]:
    """Those of CLIPPER, Python and the numeric libraries on this machine."""
    found = {"clipper": clipper_gpu.release.VERSION, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def other_versions(record: Record, *names: str) -> str:
    """A sentence to append on those of the named packages that have changed since, or nothing."""
    noted = record.get("environment")
    then = noted.get("versions") if isinstance(noted, dict) else None
    if not isinstance(then, dict):
        return ""
    now = versions()
    changed = [
        f"{name} {then[name]!s:.20} (here {now[name]})"
        for name in ("clipper", *names)
        if name in then and name in now and then[name] != now[name]
    ]
    return f" It was solved with {', '.join(changed)}: try that." if changed else ""


def sealed(record: Record) -> dict[str, Any]:
    """The record with a checksum of all the rest of itself."""
    rest = {key: value for key, value in record.items() if key != "record_checksum"}
    return rest | {"record_checksum": json_checksum(rest)}


def parse_record(data: bytes, name: object) -> dict[str, Any]:
    """Read run.json's bytes, and check its kind and version, but not yet its seal."""
    try:
        record = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise altered(name, "it is truncated, or no longer valid JSON") from error
    if not isinstance(record, dict) or not formats.RUN.version(record, name):
        raise altered(name, "it is not the record of a run")
    if not all(isinstance(record.get(key), dict) for key in _TABLES):
        raise altered(name, "parts of the record are missing")
    return record


def plan_of(record: Record, city: Instance, name: object) -> Plan:
    """The recorded plan, which passes the feasibility checker and adds up as recorded."""
    try:
        stored = record["plan"]
        plan = Plan(
            city=city,
            scenario=Scenario(**record["scenario"]),
            settings=Settings(**record["settings"]),
            sites=city.rows_of(stored["ids"], "recorded").astype(np.int64),
            gain_units=np.array(stored["gain_units"], np.int64),
            covered_units=int(stored["covered_units"]),
            stop=one_of(record["stop"], STOPS, "stop"),
            caps={label: int(record["caps"][str(label)]) for label in city.groups.labels},
            backend=str(record.get("environment", {}).get("backend", "unknown")),
            screening_units=np.array(stored["screening_units"], np.int64),
            enlarged=np.array(stored["enlarged"], np.int64),
            steps=tuple(dict(step) for step in record["steps"]),
        )
    except InfeasiblePlanError as error:
        raise altered(name, f"its plan breaks its policy ({error.broken[0]})") from error
    except ClipperError as error:
        raise altered(name, str(error).rstrip(".")) from error
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError) as error:
        raise altered(name, "it does not describe a plan") from error
    added, locks = added_units(city, plan.sites), len(plan.scenario.locks)
    if plan.gain_units.tolist() != added[locks:].tolist() or plan.covered_units != added.sum():
        raise altered(name, "its gains are not those of its sites")
    for key, value in summary(plan).items():
        if record.get(key) != value:
            raise altered(name, f"its {key!r} is not that of its plan")
    return plan


def _allocation(settings: Settings) -> dict[str, Any]:
    """How many candidates each proposal group offers in a round."""
    options = METHODS[settings.method].options
    if "slots" in options:
        rule = "largest remainder of valid candidates times top singleton coverage"
        return {"rule": rule, "slots": settings.slots, "min_slots": settings.min_slots}
    if "width" in options:
        return {"rule": "the same for every group", "width": settings.width}
    return {"rule": "every valid candidate"}
