"""Whether a run's files follow from each other, whatever their checksums say."""

import json
import math
from collections.abc import Collection, Iterator
from typing import Any

from clipper_gpu.kernels.errors import AlteredError, ClipperError, listing
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.prep.documents import read_bytes
from clipper_gpu.records.bound_file import load_bound
from clipper_gpu.records.run import BOUND, RECORD, Run
from clipper_gpu.records.run_files import POLICY, SITES_CSV, SITES_GEOJSON, site_files
from clipper_gpu.records.run_record import describe, other_versions

# These name the originals and not the run's copies, or are worded by another library.
_NOT_COMPARED = frozenset({"file", "files", "crs", "format", "repairs", "skipped", "provenance"})
# The last digits of these depend on the versions of GEOS and PROJ.
_SLACK = {"area_m2": 1, "metres": 0.2, "lon": 1e-6, "lat": 1e-6}


def unfounded_files(run: Run, altered: Collection[str]) -> dict[str, str]:
    """Each file that does not follow from the city and the recorded plan, and a sentence on it.

    A policy with a file among the `altered` is not resolved: that would blame its other files too.
    """
    whole = set(altered) <= {RECORD, SITES_CSV, SITES_GEOJSON}
    return dict([*_sites(run), *(_policy(run) if whole else ()), *_bound(run)])


def _sites(run: Run) -> Iterator[tuple[str, str]]:
    for name, expected in site_files(run.plan).items():
        path = run.folder / name
        if not path.is_file() or read_bytes(path) != expected:
            yield name, f"{name} does not list the sites of the plan in {RECORD}."


def _policy(run: Run) -> Iterator[tuple[str, str]]:
    try:
        policy = run.policy
    except ClipperError as error:
        cause = str(error).replace(str(run.folder / POLICY), POLICY).removeprefix(f"{POLICY}: ")
        yield POLICY, f"{POLICY} no longer resolves: {cause}"
        return
    recorded = json.dumps(run.record["policy"])
    for file in policy.files:
        if file.name not in run.record["files"] or file.sha256 not in recorded:
            yield file.name, f"{file.name} is not a file with which the run was solved."
    if differences := _differences(run.plan.scenario, policy.scenario):
        # PROJ may come to prefer another shift between two datums.
        hint = other_versions(run.record, "pyproj", "shapely")
        yield POLICY, f"{POLICY} no longer resolves to the recorded scenario: {differences}.{hint}"
        return
    try:
        expected = json.loads(json.dumps(describe(run.plan, policy)))
    except (ClipperError, ValueError, TypeError, IndexError, OverflowError):
        yield RECORD, f"The settings in {RECORD} do not fit the city."
        return
    expected["policy"].pop("sha256")
    if keys := [key for key, value in expected.items() if not _agree(value, run.record.get(key))]:
        yield RECORD, f"What {RECORD} says of {listing(keys)} does not follow from the inputs."


def _bound(run: Run) -> Iterator[tuple[str, str]]:
    try:
        load_bound(run)
    except AlteredError as error:
        yield BOUND, str(error).replace(str(run.folder / BOUND), BOUND)


def _differences(recorded: Scenario, resolved: Scenario) -> str:
    """How two scenarios differ, in words. The order of exclusions and conflicts means nothing."""
    sentences = []
    for key, was in recorded.to_dict().items():
        now = getattr(resolved, key)
        if key in ("forbidden", "locks"):
            if more := sorted(set(now) - set(was), key=str):
                sentences.append(f"{key} gains {listing(more, 3)}")
            if fewer := sorted(set(was) - set(now), key=str):
                sentences.append(f"{key} loses {listing(fewer, 3)}")
        elif key == "conflicts":
            if set(map(frozenset, was)) != set(map(frozenset, now)):
                sentences.append("the conflict classes differ")
        elif key == "active_groups" and was is not None and now is not None:
            if set(map(str, was)) != set(map(str, now)):
                sentences.append("the active groups differ")
        elif was != now:
            sentences.append(f"{key} is {now!r}, not {was!r}")
    return "; ".join(sentences)


def _agree(expected: Any, stored: Any, slack: float = 0) -> bool:
    """Equality in the keys that both have, since a later release may record more."""
    if isinstance(expected, dict) and isinstance(stored, dict):
        keys = (expected.keys() & stored.keys()) - _NOT_COMPARED
        return all(_agree(expected[key], stored[key], _SLACK.get(key, 0)) for key in keys)
    if slack and isinstance(expected, float) and isinstance(stored, float):
        return math.isclose(expected, stored, rel_tol=slack * 1e-4, abs_tol=slack)
    if isinstance(expected, list) and isinstance(stored, list) and expected != stored:
        return len(expected) == len(stored) and all(map(_agree, expected, stored))
    return bool(expected == stored)
