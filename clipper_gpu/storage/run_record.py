"""run.json: a plan as plain values, and back. docs/reference/formats.md has the keys."""

import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from importlib import metadata
from typing import Any

import numpy as np

import clipper_gpu.release
from clipper_gpu.files import formats
from clipper_gpu.files.json_text import json_checksum
from clipper_gpu.kernels.errors import AlteredError, ClipperError
from clipper_gpu.model.coverage import added_units, covered_units
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import METHODS
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import STOPS, InfeasiblePlanError, Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.model.values import one_of
from clipper_gpu.policy.policy import Policy
from clipper_gpu.storage.run_v1 import RunV1
from clipper_gpu.storage.run_v2 import RunV2

Record = Mapping[str, Any]
"""As it was stored. A record is read before its seal is checked, so no version may move its keys
"checksum", "city", "policy", "settings", "files" or "locations". Others go through `current`."""

WRITERS = {1: RunV1(), 2: RunV2()}
"""One for each version of `formats.RUN`."""
_LIBRARIES = ("numpy", "scipy", "numba", "shapely", "pyproj", "highspy")
_CURE = "Restore it, or solve again."
_TABLES = ("city", "scenario", "settings", "plan", "policy", "files")


def altered(name: object, sign: str) -> AlteredError:
    """The error for a run whose content is not what was written."""
    return AlteredError(f"{name} was altered or damaged: {sign}. {_CURE}")


def writer_for(plan: Plan) -> RunV1:
    """The lowest version that holds a plan."""
    return WRITERS[max(version for version, each in WRITERS.items() if each.needed(plan))]


def writer_of(record: Record) -> RunV1:
    """The version that wrote a record, and so the one that must make its text again."""
    return WRITERS[record["version"]]


def output_checksum(plan: Plan) -> str:
    """The SHA-256 of the sites in order, their gains and the stop, and of nothing else."""
    return writer_for(plan).output_checksum(plan)


def summary(plan: Plan) -> formats.Values:
    """The figures that every command reports of a plan. No stored run depends on them."""
    city = plan.city
    return {
        "sites": len(plan.sites),
        "locked": len(plan.scenario.locks),
        "forbidden": len(plan.scenario.forbidden),
        "covered": plan.covered,
        "total": city.weight_of(city.total_units),
        "coverage": plan.coverage,
        "score": plan.score,
        "stop": plan.stop,
        "checksum": output_checksum(plan),
    }


def describe(plan: Plan, policy: Policy) -> formats.Values:
    """All of a record that depends on neither the place, the machine nor the back end."""
    # An [[allow]] entry leaves no trace in the plan but forbidden candidates.
    version = max(writer_for(plan).version, 2 if policy.further else 1)
    return WRITERS[version].record(plan, policy)


def environment(plan: Plan) -> formats.Values:
    """What computed the plan. None of it changes the result."""
    return computed_on(plan) | {"versions": versions()}


def computed_on(plan: Plan) -> formats.Values:
    """The back end, and on a GPU its mode."""
    return {"backend": plan.backend} | ({"gpu_mode": plan.gpu_mode} if plan.gpu_mode else {})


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


def sealed(record: Record) -> formats.Values:
    """The record with a checksum of all the rest of itself."""
    rest = {key: value for key, value in record.items() if key != "record_checksum"}
    return rest | {"record_checksum": json_checksum(rest)}


def parse_record(data: bytes, name: object) -> formats.Values:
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


def current(record: Record, name: object) -> formats.Values:
    """The record as the newest version has it. Check the seal first: it no longer fits this."""
    with suppress(*formats.NONSENSE):
        if formats.RUN.version(record, name):
            return formats.RUN.migrated(record)
    raise altered(name, "it is not the record of a run")


def refuse_later(record: Record, name: object) -> None:
    """Refuse a record, whose seal holds, if it has a rule, setting or method that we lack."""
    values = current(record, name)
    unknown = [
        f"the {noun} {key!r:.40}"
        for noun, table, kind in (("rule", "scenario", Scenario), ("setting", "settings", Settings))
        for key in sorted(values[table].keys() - {item.name for item in fields(kind)})
    ]
    if isinstance(method := values["settings"].get("method"), str) and method not in METHODS:
        unknown.append(f"the method {method!r:.40}")
    if unknown:
        raise formats.NewerError(
            f"A later release made {name}: it has {unknown[0]}, which is newer than this release. "
            "Upgrade CLIPPER."
        )


def plan_of(record: Record, city: Instance, name: object) -> Plan:
    """The recorded plan, which passes the feasibility checker and adds up as recorded."""
    values = current(record, name)
    try:
        stored = values["plan"]
        plan = Plan(
            city=city,
            scenario=Scenario(**values["scenario"]),
            settings=Settings(**values["settings"]),
            sites=city.rows_of(stored["ids"], "recorded").astype(np.int64),
            gain_units=np.array(stored["gain_units"], np.int64),
            covered_units=int(stored["covered_units"]),
            decayed_units=int(stored["score_units"]) if values["scenario"].get("decay") else None,
            stop=one_of(values["stop"], STOPS, "stop"),
            caps={label: int(values["caps"][str(label)]) for label in city.groups.labels},
            backend=str(values.get("environment", {}).get("backend", "unknown")),
            gpu_mode=str(values.get("environment", {}).get("gpu_mode", "")) or None,
            screening_units=np.array(stored["screening_units"], np.int64),
            enlarged=np.array(stored["enlarged"], np.int64),
            steps=tuple(dict(step) for step in values["steps"]),
        )
    except InfeasiblePlanError as error:
        raise altered(name, f"its plan breaks its policy ({error.broken[0]})") from error
    except ClipperError as error:
        raise AlteredError(f"{name} was altered or damaged: {error} {_CURE}") from error
    except formats.NONSENSE as error:
        raise altered(name, "it does not describe a plan") from error
    added, locks = added_units(objective(city, plan.scenario), plan.sites), len(plan.scenario.locks)
    stated = plan.gain_units.tolist(), plan.score_units, plan.covered_units
    if stated != (added[locks:].tolist(), added.sum(), covered_units(city, plan.sites)):
        raise altered(name, "its gains are not those of its sites")
    for key, value in writer_of(record).figures(plan).items():
        if record.get(key) != value:
            raise altered(name, f"its {key!r} is not that of its plan")
    return plan
