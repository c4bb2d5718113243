"""What the [[exclude]] and [[lock]] entries of a policy come to in one city."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from os.path import realpath
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.prep.files.documents import local_path


class InputFile(NamedTuple):
    """A file that a policy read."""

    name: str
    """As the policy names it, from the policy's folder. A side-car is named like its main file."""
    path: Path
    sha256: str


class Match(NamedTuple):
    """A station, and the candidate that is locked for it `metres` away."""

    name: str
    lon: float
    lat: float
    id: Label
    row: int
    metres: float


class Miss(NamedTuple):
    """A station with no candidate in reach. The nearest is `metres` away; None if very far."""

    name: str
    lon: float
    lat: float
    metres: float | None


@dataclass(frozen=True, eq=False)
class Exclusion:
    """One [[exclude]] entry, resolved.

    Attributes
    ----------
    name : str
        For people: the entry's `name`, or else a description.
    rows : numpy.ndarray
        The candidates that it forbids, ascending.
    geometry : shapely.MultiPolygon or None
        Its area in the city's CRS. None for ids, and for an entry that is not in force.
    source : mapping
        Plain JSON values: `kind` and `in_force`; for geometry also `file`, `sha256`, `format`,
        `crs`, `as_of`, `zones`, `repairs`, `skipped`, `area_m2` and `forbidden`.
    """

    name: str
    rows: Int32s
    geometry: Any = None
    source: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[InputFile, ...] = ()


@dataclass(frozen=True, eq=False)
class Lock:
    """One [[lock]] entry, resolved.

    Attributes
    ----------
    rows : numpy.ndarray
        The candidates that it locks. Two stations may share one.
    matches, misses : tuple
        The stations that found a candidate, with their moves, and those that did not.
    source : mapping
        Plain JSON values, as for an exclusion, with `matches` and `misses` as lists of tables.
    """

    name: str
    rows: Int32s
    matches: tuple[Match, ...] = ()
    misses: tuple[Miss, ...] = ()
    source: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[InputFile, ...] = ()


class Setting(NamedTuple):
    """All that an entry's meaning depends on, besides the entry."""

    city: Instance
    folder: Path
    as_of: date | None
    confined: bool = False

    def path(self, name: str) -> Path:
        """The file that an entry names. Either kind of slash parts folders on every system."""
        path = local_path(name.replace("\\", "/"), self.folder)
        self.check_inside(path, name)
        return path

    def check_inside(self, path: Path, name: str) -> None:
        """If the policy is confined, refuse a path that leads out of its folder, even by a link."""
        if self.confined and (
            "\0" in name or not Path(realpath(path)).is_relative_to(realpath(self.folder))
        ):
            raise ClipperError(f"{name} lies outside the policy's folder. Put the file inside it.")


def resolve_exclusion(entry: Mapping[str, Any], setting: Setting) -> Exclusion:
    """Find the candidates that one checked [[exclude]] entry forbids."""
    name, source = _described(entry, setting.as_of)
    if not source["in_force"] or "ids" in entry:
        ids = entry["ids"] if source["in_force"] else ()
        rows = np.unique(rows_of(setting.city, ids, "excluded"))
        return Exclusion(name, rows, source=source | {"forbidden": len(rows)})
    from clipper_gpu.policy.geometry import excluded_area

    return excluded_area(entry, setting, name, source)


def resolve_lock(entry: Mapping[str, Any], setting: Setting) -> Lock:
    """Find the candidates that one checked [[lock]] entry locks."""
    name, source = _described(entry, setting.as_of)
    if not source["in_force"] or "ids" in entry:
        ids = dict.fromkeys(entry["ids"] if source["in_force"] else ())
        rows = rows_of(setting.city, ids, "locked")
        return Lock(name, rows, source=source | {"locked": len(rows)})
    from clipper_gpu.policy.geometry import locked_stations

    return locked_stations(entry, setting, name, source)


def rows_of(city: Instance, ids: Iterable[Label], role: str) -> Int32s:
    """The rows of ids from a file, in which 7 and "7" are easily written for each other."""
    if city.ids.dtype.kind == "U":
        return city.rows_of(map(str, ids), role)
    return city.rows_of(map(_as_number, ids), role)


def _as_number(label: Label) -> Label:
    digits = isinstance(label, str) and len(label) < 21 and label.removeprefix("-").isdecimal()
    return int(label) if digits and str(int(label)) == label else label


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
