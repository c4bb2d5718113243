"""Where a run's city and originals lay, noted so that all can be moved together."""

import os
from pathlib import Path

from clipper_gpu.records.atomic import DRAFT
from clipper_gpu.records.policy import Policy
from clipper_gpu.records.run_files import INPUTS, OWN_CITY, POLICY, copy_names
from clipper_gpu.records.run_record import Record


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
