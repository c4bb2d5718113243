"""The files that stand beside a run's record: its sites, its policy and the policy's inputs."""

import hashlib
import os
from pathlib import Path, PurePosixPath

from clipper_gpu.files import formats
from clipper_gpu.files.atomic import DRAFT
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.plan import Plan
from clipper_gpu.policy.policy import Policy, rename_files
from clipper_gpu.policy.writer import policy_text
from clipper_gpu.prep.files.documents import read_bytes
from clipper_gpu.storage.run_record import Record, writer_for

POLICY, INPUTS, SITES_CSV, SITES_GEOJSON = "policy.toml", "inputs", "sites.csv", "sites.geojson"
OWN_CITY = "city.city"
_POLICY_HEAD = "# The policy of this run, kept for its replay. To change the rules, edit a copy.\n"


def site_files(plan: Plan) -> dict[str, bytes]:
    """The sites as a table and as points, by file name."""
    return writer_for(plan).site_files(plan)


def copy_names(policy: Policy) -> dict[str, str]:
    """For each file as the policy names it, where its copy lies in the run.

    Files of one folder stay together, so that a Shapefile keeps its side-cars.
    """
    folders: dict[PurePosixPath, str] = {}
    names = {}
    for file in policy.files:
        path = PurePosixPath(file.name.replace("\\", "/"))
        further = f"{INPUTS}/folder-{len(folders) + 1}"
        folder = folders.setdefault(path.parent, further if folders else INPUTS)
        names[file.name] = f"{folder}/{path.name}"
    return names


def policy_files(policy: Policy) -> dict[str, bytes]:
    """A policy file that needs nothing outside the run, and its inputs, by file name."""
    names = copy_names(policy)
    # An entry that is not in force was not read. It has no copy, and keeps only its file's name.
    document = rename_files(
        policy.document, lambda name: names.get(name, name.replace("\\", "/").rpartition("/")[2])
    )
    text = _POLICY_HEAD + policy_text(formats.POLICY.lowest(document))
    files = {POLICY: text.encode()}
    for file in policy.files:
        data = files[names[file.name]] = read_bytes(file.path)
        if hashlib.sha256(data).hexdigest() != file.sha256:
            raise ClipperError(f"{file.path} changed after the policy was read. Solve again.")
    return files


def locations(folder: Path, city: Path, policy: Policy) -> dict[str, object]:
    """The record's `locations`, as seen from the run."""

    def seen_from_run(path: Path) -> str:
        try:
            return Path(os.path.relpath(os.path.realpath(path), folder)).as_posix()
        except ValueError:  # on another drive
            return path.as_posix()

    def original(path: Path) -> str | None:
        """None for a file of the run that this one replaces."""
        place = seen_from_run(path)
        return None if place.partition("/")[0] in (POLICY, INPUTS) else place

    travels = city.is_relative_to(folder) or DRAFT in str(city)
    copies = copy_names(policy)
    return {
        "city": [seen_from_run(city), *([] if travels else [city.as_posix()])],
        "policy": policy.origin and original(policy.origin.path),
        "originals": {copies[file.name]: original(file.path) for file in policy.files},
    }


def city_places(folder: Path, record: Record) -> list[Path]:
    """Where the city may be, those places first at which there is a file."""
    named = _noted(record).get("city")
    names = [str(name) for name in named] if isinstance(named, list) and named else [OWN_CITY]
    places = [_place(folder, name) for name in names]
    places.insert(1, folder.resolve().parent / places[0].name)
    return sorted(places, key=lambda place: not os.path.isfile(place))  # noqa: PTH113


def originals(folder: Path, record: Record) -> dict[Path, object]:
    """Where the policy and its files lay when the run was solved, and the SHA-256 of each."""
    places = _noted(record)
    copies = places["originals"] if isinstance(places.get("originals"), dict) else {}
    named = [(places.get("policy"), record["policy"].get("sha256"))]
    named += [(place, record["files"].get(copy)) for copy, place in copies.items()]
    return {_place(folder, place): checksum for place, checksum in named if isinstance(place, str)}


def _noted(record: Record) -> Record:
    places = record.get("locations")
    return places if isinstance(places, dict) else {}


def _place(folder: Path, name: str) -> Path:
    return Path(os.path.normpath(folder.resolve() / name))
