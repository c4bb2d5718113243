"""A run: a folder that holds a plan, the policy behind it, and all that a replay needs."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath

from clipper_gpu.files import formats
from clipper_gpu.files.atomic import PathLike, as_path, atomic_folder, check_folder, recovered
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import AlteredError, ClipperError
from clipper_gpu.model.arguments import expect_plan, expect_scenario
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.policy.policy import Policy, read_policy
from clipper_gpu.policy.quiet import quietly
from clipper_gpu.prep.files.documents import read_bytes
from clipper_gpu.storage import city_file
from clipper_gpu.storage.array_container import stored_checksums
from clipper_gpu.storage.run_files import (
    INPUTS,
    OWN_CITY,
    POLICY,
    city_places,
    locations,
    policy_files,
    site_files,
)
from clipper_gpu.storage.run_record import (
    Record,
    altered,
    describe,
    environment,
    parse_record,
    plan_of,
    refuse_later,
    sealed,
)
from clipper_gpu.storage.run_v2 import costs_behind

RECORD, BOUND = "run.json", "bound.json"
MANIFEST = "manifest.json"
_CONVERTED = "has other line ends than it was written with (in Git, mark the run as -text)"


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A stored plan.

    Attributes
    ----------
    plan : Plan
    city : Instance
    policy : Policy
        Read from the run's own copies, on first use.
    checksum : str
        The output checksum.
    folder, city_path : pathlib.Path
    record : mapping
        The content of run.json.
    """

    folder: Path
    record: Record
    plan: Plan
    city_path: Path

    @property
    def city(self) -> Instance:
        return self.plan.city

    @property
    def checksum(self) -> str:
        return str(self.record["checksum"])

    @cached_property
    def policy(self) -> Policy:
        with quietly():
            policy = read_policy(self.folder / POLICY, self.city, confined=True)
        for file in filter(None, (policy.origin, *policy.files)):
            if self.record["files"].get(file.name, file.sha256) != file.sha256:
                raise AlteredError(
                    f"{self.folder / file.name} changed after the run was loaded. Load it again."
                )
        return policy

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {repr(self.plan).removeprefix('<Plan: ')}"


def save_run(
    plan: Plan,
    output: PathLike,
    *,
    city_path: PathLike | None = None,
    policy: Policy | None = None,
    overwrite: bool = False,
) -> Run:
    """Write a plan as a run folder, whole or not at all.

    Parameters
    ----------
    plan : Plan
    output : path
        The folder to write.
    city_path : path, optional
        The file that holds the plan's city. Without it, the run gets a copy of the city.
    policy : Policy, optional
        The policy from `read_policy` that was solved. Without it, the rules are stored by id.
    overwrite : bool
        Replace a run that stands there. Files of your own in its folder are kept.
    """
    city = expect_plan(getattr(plan, "city", None), plan).city
    if not isinstance(policy, Policy):
        policy = Policy.from_scenario(expect_scenario(policy or plan.scenario), city)
    budget = plan.scenario.budget  # a search for a target coverage finds its own
    if replace(policy.scenario, budget=budget) != plan.scenario:
        raise ClipperError("The plan was solved under another policy. Pass that one, or none.")
    policy = replace(policy, scenario=plan.scenario, document=policy.document | {"budget": budget})
    folder = Path(os.path.realpath(as_path(output, "output")))
    city_at = folder / OWN_CITY
    if city_path is not None:
        city_at = Path(os.path.realpath(as_path(city_path, "city_path")))
    costs = costs_behind(plan)
    if city_path and not _holds(city_at, city.checksum, costs):
        raise ClipperError(f"{city_path} does not hold the plan's city. Write it with cg.save.")
    files = site_files(plan) | policy_files(policy)
    record = sealed(
        describe(plan, policy)
        | {
            "files": {name: _sha256(data) for name, data in files.items()},
            "environment": environment(plan),
            "locations": locations(folder, city_at, policy),
        }
    )
    files[RECORD] = json_bytes(record)
    owned = (*files, INPUTS, BOUND, *_archive_members(folder))
    with atomic_folder(output, marker=RECORD, owned=owned, overwrite=overwrite) as draft:
        for name, data in files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).write_bytes(data)
        if city_path is None:
            city_file.write_draft(city, draft / OWN_CITY, with_costs=costs is not None)
    return Run(folder, parse_record(files[RECORD], RECORD), plan, city_at)


def _holds(file: Path, city: str, costs: str | None) -> bool:
    """Whether a file holds the city of this checksum, and these costs if any are needed."""
    stored_city, stored_costs = stored_checksums(file) if file.is_file() else (None, None)
    return stored_city == city and costs in (None, stored_costs)


def check_run_output(output: PathLike, *, overwrite: bool) -> None:
    """Refuse an output that `save_run` would refuse, before long work begins."""
    check_folder(output, marker=RECORD, overwrite=overwrite)


def load_run(folder: PathLike, *, city: Instance | PathLike | None = None) -> Run:
    """Read a run, verify its checksums, and put its plan through the feasibility checker.

    Parameters
    ----------
    folder : path
        What `clipper solve` or `save_run` wrote.
    city : Instance or path, optional
        The run's city, if it is already loaded or no longer where the run says.
    """
    path, record = read_record(folder)
    if faults := altered_files(path, record):
        raise altered(path, "; ".join(f"{name} {fault}" for name, fault in faults.items()))
    refuse_later(record, path)
    instance, city_path = city_of(path, record, city)
    return Run(path, record, plan_of(record, instance, path / RECORD), city_path)


def read_record(folder: PathLike) -> tuple[Path, Record]:
    """The run's folder and its record, of a version that we read. Nothing is verified yet."""
    path = recovered(as_path(folder, "run"))
    if path.name == RECORD and path.is_file():
        path = path.parent
    if path.suffix.lower() == ".zip" and path.is_file():
        raise ClipperError(
            f"{folder} is a zip, not a run. Unpack an archive with: clipper verify {folder} -o RUN"
        )
    if not (path / RECORD).is_file():
        cause = f"is not a folder with a {RECORD}" if path.exists() else "does not exist"
        raise ClipperError(f"{folder} {cause}. Name a folder that `clipper solve` wrote.")
    return path, parse_record(read_bytes(path / RECORD), path / RECORD)


def altered_files(folder: Path, record: Record) -> dict[str, str]:
    """Each file of the run that is not as it was written, and what is wrong with it."""
    mismatch = "does not match its checksum"
    faults = {} if sealed(record) == record else {RECORD: mismatch}
    for name, checksum in record["files"].items():
        if not _stays_inside(name):
            faults[RECORD] = "names a file outside the run"
        elif not (folder / name).is_file():
            if not name.isascii() and sys.getfilesystemencoding() != "utf-8":
                raise ClipperError(
                    f"{folder / name} is not found in this locale. Set PYTHONUTF8=1."
                )
            faults[name] = "is missing"
        elif _sha256(data := read_bytes(folder / name)) != checksum:
            unix = data.replace(b"\r\n", b"\n")
            converted = checksum in (_sha256(unix), _sha256(unix.replace(b"\n", b"\r\n")))
            faults[name] = _CONVERTED if converted else mismatch
    return faults


def solved_on(record: Record, city: Instance) -> bool:
    """Whether this is a run's city, and holds the costs if the run needs any."""
    stated, costs = record["city"], city.costs and city.costs.checksum
    return stated.get("checksum") == city.checksum and stated.get("costs") in (None, costs)


def city_among(folder: PathLike, cities: Iterable[Instance]) -> Instance | None:
    """A run's city, if it is one of some that are loaded already."""
    record = read_record(folder)[1]
    return next((city for city in cities if solved_on(record, city)), None)


def city_of(
    folder: Path, record: Record, given: Instance | PathLike | None = None
) -> tuple[Instance, Path]:
    """The city on which the run was solved, and its file. Any other is an `AlteredError`."""
    if isinstance(given, Instance):
        city, path = given, city_places(folder, record)[0]
    else:
        path = city_places(folder, record)[0] if given is None else as_path(given, "city")
        if given is None and not path.is_file():
            raise ClipperError(
                f"The city of the run {folder} is no longer at {path}. Put it back, or name it "
                "with --city (city= in Python)."
            )
        city = city_file.load(path)
    name = "This city" if isinstance(given, Instance) else f"The city {path}"
    if city.checksum != (expected := str(record["city"].get("checksum"))):
        raise AlteredError(
            f"{name} has changed, or is not the one on which {folder} was solved: its checksum is "
            f"{city.checksum[:12]}, not {expected[:12]}. Name the earlier city with --city "
            "(city= in Python), or solve again."
        )
    if not solved_on(record, city):
        raise AlteredError(
            f"{name} does not hold the costs on which {folder} was solved. Name the earlier city "
            "with --city (city= in Python), or solve again."
        )
    return city, path


def _archive_members(folder: Path) -> list[str]:
    """What an archive that was unpacked here says of the old plan, its sign-off above all."""
    with suppress(ClipperError, ValueError, TypeError, LookupError, RecursionError):
        manifest = json.loads(read_bytes(folder / MANIFEST))
        if manifest["format"] == formats.ARCHIVE.mark:
            return [MANIFEST, *(name for name in manifest["files"] if name != OWN_CITY)]
    return []


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name)
    foreign = "\\" in name or "\0" in name or bool(Path(name).drive)
    return not (foreign or path.is_absolute() or ".." in path.parts)
